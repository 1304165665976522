"""Exact solutions: manufactured ones, and series."""
