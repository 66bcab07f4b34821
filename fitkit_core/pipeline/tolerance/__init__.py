"""What `tol` promises, and the fit that keeps it in a given space."""
