"""The strategy for a method that claims an accuracy: it has no grid or step to refine.

Its error is its own, and is measured on a fine grid. The cells only say where it is read, and
reading more points takes longer. So, to be fair to its time, it is then read on ever coarser grids,
for as long as interpolating between their nodes adds little to that error.
"""

from dataclasses import replace

from heatbench.methods.model_grids import fine_cells
from heatbench.verification.studies.comparison.attempt import Attempt
from heatbench.verification.studies.comparison.search_record import (
    Resumable,
    SearchRecord,
    StopReason,
)
from heatbench.verification.studies.comparison.setting import COARSEST_CELLS, Setting

_LITTLE_MORE = 1.05  # times its own error


class NoRefinement:
    """Leaves one attempt in the record: the coarsest reading that shows the method's own error."""

    def __init__(self, record: SearchRecord) -> None:
        self._record = record

    def find_cheapest(self) -> Resumable[None]:
        """Measure the method's error, and find the fewest points at which to read it."""
        record, share = self._record, 1.0
        finest = kept = yield from record.try_setting(self._reading(share))
        if finest.failed:
            record.stop_reason = StopReason.METHOD_FAILED
            return
        record.stop_reason = StopReason.NOTHING_TO_REFINE
        allowed = _LITTLE_MORE * finest.error
        if record.best:
            allowed = min(allowed, record.goal)
        while (coarser := self._reading(share := share / 2)) != kept.setting:
            if min(coarser.cells) < COARSEST_CELLS:
                return
            attempt = yield from record.try_setting(coarser)
            if attempt.error > allowed:
                self._keep_only(kept)
                return
            # A coarse grid may miss the largest error by luck, which earns the method nothing.
            kept = replace(attempt, error=max(attempt.error, finest.error))
            self._keep_only(kept)

    def refine_further(self, start: Setting, tighter_goal: float) -> Resumable[None]:
        """Do nothing, since no setting is more accurate."""
        yield from ()

    def _reading(self, share: float) -> Setting:
        return Setting(fine_cells(self._record.case, self._record.method, share), steps=0)

    def _keep_only(self, attempt: Attempt) -> None:
        self._record.attempts = {attempt.setting: attempt}
        self._record.best = attempt if attempt.error <= self._record.goal else None
