"""How long a method takes, as far as that is its own doing."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_COMPILING = 30.0  # seconds that are forgiven, so that a first run decides as a warm one does


class Stopwatch:
    """Counts processor time, so that a busy machine changes no verdict.

    Half the elapsed time is a floor, for a method that waits rather than computes.
    """

    def __init__(self) -> None:
        self.last = 0.0
        self.total = 0.0
        self._started = False
        self._forgiven = 0.0
        self._by_steps: dict[int, float] = {}

    def predict(self, steps: int) -> float:
        """Seconds for a run of this length, on a line through the shortest and longest so far."""
        if len(self._by_steps) < 2:
            return 0.0
        (few, quick), *_, (many, slow) = sorted(self._by_steps.items())
        if slow < 0.05:  # the clock's noise would swamp the slope
            return 0.0
        return slow + (slow - quick) / (many - few) * (steps - many)

    @contextmanager
    def timing(self, steps: int) -> Iterator[None]:
        compiling: list[float] = []
        wall, processor = time.perf_counter(), _processor_time()
        try:
            with ExitStack() as stack:
                if event := sys.modules.get("numba.core.event"):
                    stack.enter_context(
                        event.install_timer("numba:compiler_lock", compiling.append)
                    )
                yield
        finally:
            elapsed = time.perf_counter() - wall
            forgiven = min(sum(compiling), _COMPILING - self._forgiven)
            self._forgiven += forgiven
            seconds = max(min(_processor_time() - processor, elapsed), elapsed / 2) - forgiven
            self.last = max(seconds, 0.0) if self._started else 0.0  # the first call imports
            self.total += self.last
            if self._started:
                self._by_steps[steps] = min(self.last, self._by_steps.get(steps, self.last))
            self._started = True


def _processor_time() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system
