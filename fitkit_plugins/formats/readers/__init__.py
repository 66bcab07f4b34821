"""The built-in readers of point files."""
