"""Ranks that yield to plugins.

A plugin for a format that fitkit did not read had only to outrank the reader of any text (1) or
of any zip archive (5). The built-in reader that came later must not take its files away.
"""

ABOVE_TEXT = 1.01
ABOVE_ZIP = 5.01
