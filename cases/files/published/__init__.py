"""Reading the [[published]] and [[erratum]] sections of a case file."""
