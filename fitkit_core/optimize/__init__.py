"""The local searches over foot points, knots and NURBS weights."""
