"""Many fits at once, on local processes or on any executor."""
