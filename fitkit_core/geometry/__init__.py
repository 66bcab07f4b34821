"""The geometry of a fitted model: samples, lengths, curvature, pieces and NURBS forms."""
