"""`heatbench judge`: a verdict on result files that already exist."""
