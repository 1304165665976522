"""Refining a grid or a step, and judging the order that the errors show."""
