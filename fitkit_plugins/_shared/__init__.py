"""What several plugins need, and the core does not."""
