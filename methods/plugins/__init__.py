"""Loading users' solvers: Python files, and programs in other languages."""
