"""Cases that the checks derive from the one in hand."""
