"""Running jobs: choosing them, isolating them in workers, resuming, and Dask."""
