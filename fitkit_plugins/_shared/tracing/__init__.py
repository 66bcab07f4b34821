"""Traces the curve through a cloud of points in no order. `principal_curve.trace` is the way in."""
