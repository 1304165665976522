"""Studies that answer a question about a problem rather than test a claim."""
