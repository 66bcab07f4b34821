"""One convex fit at fixed parameters and knots: posing it, solving it and proving the answer."""
