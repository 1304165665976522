"""The work-precision study behind `heatbench compare`."""
