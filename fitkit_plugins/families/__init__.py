"""Families of shapes with a few named parameters."""
