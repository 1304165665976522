"""Benchmarks that asv tracks over commits, and the comparison with other libraries."""
