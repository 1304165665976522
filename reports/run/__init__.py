"""The results of a run: in the terminal, as a page, and for a CI service."""
