"""One solution, as files and plots."""
