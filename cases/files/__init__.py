"""Reading case files, and the tables and materials that they name."""
