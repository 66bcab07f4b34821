"""The functions that a model is made of: spaces, knots, penalties and their support."""
