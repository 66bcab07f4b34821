"""Checks and converts what the caller gives: arrays, options, dates and periods."""
