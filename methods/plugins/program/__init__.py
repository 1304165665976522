"""A program in any language as a method."""
