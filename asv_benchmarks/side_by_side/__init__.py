"""heatbench against other libraries: `python -m asv_benchmarks.side_by_side`."""
