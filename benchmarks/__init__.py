"""Benchmarks: the asv suite, the ratios to peers, and the stress run."""
