"""How sure a fit is: the covariance of its coefficients, and bands."""
