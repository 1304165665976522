"""Cases made from what a solver can take: which ones, and what is in them."""
