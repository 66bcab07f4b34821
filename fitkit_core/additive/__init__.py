"""Additive models: an intercept plus a sum of terms, each over a few columns of a table."""
