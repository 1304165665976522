"""What `spectral` is made of: graded Gauss–Lobatto elements, and their solution in time."""
