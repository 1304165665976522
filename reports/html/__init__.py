"""What every page shares: the templates, and formulas."""
