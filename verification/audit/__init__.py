"""The audit of one result against a tolerance: the check `accuracy`, and `judge --tolerance`.

Start at `verdict.audit`. It needs no second grid, and so no order. The modules use these terms:

- The *values* are the result's temperatures, each with its own time and point.
- The *truth* is the case's exact solution, or else the reference. Its *doubt* is its own error.
- A *field* has the whole body at each of its times, so that it can be differentiated and
  integrated. Values that are scattered in space and time get one by a fit.
- A *miss* is how far a value is from what it should be.
- The *spread* is the highest minus the lowest true temperature.
"""
