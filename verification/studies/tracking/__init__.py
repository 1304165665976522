"""Tracking a solver over its commits with asv: `heatbench.track` and `heatbench init asv`.

A `Plan` fixes the case, the tolerance and the grids, which are the same for every commit.
`checkout.py` loads the solver as of the commit that asv is at, `measurements.py` measures it, and
`benchmarks.py` presents the measurements to asv. `proposal.py` and `project.py` serve `init`.
"""
