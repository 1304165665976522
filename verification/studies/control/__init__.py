"""The value of a boundary datum or a constant that brings a point to a target temperature."""
