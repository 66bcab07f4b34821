"""The machinery that the built-in parts use, for any part. docs/toolkit.md is the guide."""
