"""The loop that takes a run from one output time to the next."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from heatbench.cases.expressions.tree import Array
from heatbench.methods.solution import Resolution

Advance: TypeAlias = Callable[[Array, int, int], object]  # takes T between two step numbers


def collect_frames(run: Resolution, advance: Advance, T: Array, nodes: Array) -> Array:
    """A copy of `nodes`, which is T or a view of it, at each output time."""
    frames, done = np.empty((len(run.times), *nodes.shape)), 0
    for frame, steps in zip(frames, run.steps.tolist(), strict=True):
        if steps > done:
            advance(T, done, steps)
        frame[:], done = nodes, steps
    return frames
