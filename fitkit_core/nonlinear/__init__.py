"""Fits of a few named parameters that enter non-linearly: formulas and geometric elements."""
