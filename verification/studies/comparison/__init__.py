"""The work-precision study behind `heatbench compare`.

It finds each method's cheapest grid and time step that solve a case to a tolerance, and ranks the
methods by their solve times. Start reading at `work_precision.py`, which runs these stages:

1. `entrants.py` loads the methods, and leaves out those that cannot solve the case.
2. `sampled_reference.py` computes the reference solution, and `error_norm.py` defines the error.
3. `search.py` searches for each method's setting, while `scheduling.py` shares out the time.
   Its strategy is in `grid_refinement.py`, or for a trained model in `no_refinement.py`.
4. `timing.py` times the settings that were found.
5. `conclusion.py` ranks the methods, and fills in the document of `comparison_file.py`.
6. `break_even.py` sets each trained model against its rival, and `scaling.py` tries other grids.

Every call of a method's own code goes through `method_runner.py`.
"""
