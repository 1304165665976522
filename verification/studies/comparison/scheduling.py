"""Shares a time budget between the methods' searches, one solve at a time.

Each search looks for its method's cheapest setting that meets the tolerance. It runs as a
generator, which yields the expected seconds of its next solve and does that solve when resumed.

Half of the budget is divided equally. The rest goes first to whichever search promises to have
used the least time when it finishes. A search that cannot change the ranking is abandoned.

A search's `best` is its cheapest solve so far that meets the tolerance, or None. Its "final solve"
is that of the setting at which it will end, and `predicted_final_seconds` is its guess at the time
of that solve. A "classical" method claims orders, and did not compute the reference solution. A
search's "competitors" are those that it must beat to be named in the report: for a classical
method the other classical ones, and for any other method all the others.
"""

from collections.abc import Callable, Mapping, Sequence

from heatbench.verification.studies.comparison.method_runner import MethodRunner
from heatbench.verification.studies.comparison.search import Search, quickest_success
from heatbench.verification.studies.comparison.search_record import Resumable

# A search cannot win if its next solve, or its predicted final solve, takes this many times as
# long as a competitor's solve that already meets the tolerance.
_HOPELESS_NEXT_SOLVE_RATIO = 3
_HOPELESS_FINAL_SOLVE_RATIO = 30
# A search cannot finish if its predicted final solve takes this many times the time that is left.
_OUT_OF_REACH_RATIO = 10
# A solve is interrupted after this many times its expected time.
_OVERRUN_RATIO = 4

# These are shares of the whole budget.
_GUARANTEED_SHARE = 0.008  # Every search may spend this much, however badly it is doing.
_FINISHING_SHARE = 0.05  # A search that cannot win goes on if it can finish within this much.
_MIN_TIME_LIMIT_SHARE = 0.02  # No solve is interrupted sooner than this.


class Scheduler:
    """Runs searches in turns within a budget of `seconds`, which starts on construction.

    `tasks` maps each search that is to run to its generator. `all_searches` also includes those
    that ran earlier, since their results are among the times to beat.
    """

    def __init__(
        self,
        runner: MethodRunner,
        tasks: Mapping[Search, Resumable[None]],
        seconds: float,
        all_searches: Sequence[Search],
    ) -> None:
        self._runner = runner
        self._tasks = tasks
        self._all_searches = all_searches
        self._budget = seconds
        self._equal_share = seconds / max(1, len(tasks))
        self._deadline = runner.budget_clock() + seconds
        self._spent = dict.fromkeys(tasks, 0.0)
        # The searches that wait for a turn, each with the expected seconds of its next solve.
        # That is 0 until the search has a solve to go by.
        self._waiting = dict.fromkeys(tasks, 0.0)

    def run(self, before_turn: Callable[[Search], None] | None = None) -> None:
        """Give out turns until every search has finished or been abandoned.

        `before_turn` is called with the search that is about to run, to report progress.
        """
        while self._waiting:
            search = min(self._waiting, key=self._priority)
            start = self._runner.budget_clock()
            seconds_left = self._deadline - start
            next_solve_seconds = self._waiting.pop(search)
            if self._should_abandon(search, next_solve_seconds, seconds_left):
                continue  # It is no longer among the waiting, so it gets no more turns.
            if before_turn:
                before_turn(search)

            search.time_limit = self._time_limit(next_solve_seconds, seconds_left)
            # Resuming the search does its solve. It then asks for another, or gives None if done.
            following_solve_seconds = next(self._tasks[search], None)
            if following_solve_seconds is not None:
                self._waiting[search] = following_solve_seconds

            taken = self._runner.budget_clock() - start
            self._spent[search] += taken
            # If the solve could not be interrupted in time, the others should not pay for that.
            self._deadline += max(0.0, taken - search.time_limit)

    def _time_limit(self, expected_seconds: float, seconds_left: float) -> float:
        """Return the seconds after which to interrupt a solve.

        It may overrun its expected time severalfold, but not the time that is left. A small share
        of the budget is allowed in any case.
        """
        limit = min(_OVERRUN_RATIO * expected_seconds, seconds_left)
        return max(limit, _MIN_TIME_LIMIT_SHARE * self._budget)

    def _priority(self, search: Search) -> float:
        """Return the seconds by which waiting searches are ordered. The lowest runs first.

        While a search is within half of its equal share, this is its total time after its next
        solve, so that all searches advance evenly. Beyond that, it is the total after its predicted
        final solve, if that is greater, so that the search nearest to finishing goes first.
        """
        spent = self._spent[search]
        after_next_solve = spent + self._waiting[search]
        if after_next_solve <= self._equal_share / 2:
            return after_next_solve
        return max(after_next_solve, spent + search.predicted_final_seconds)

    def _should_abandon(self, search: Search, next_solve: float, seconds_left: float) -> bool:
        """Return whether to end a search, for lack of time or because it cannot win.

        `next_solve` is the expected seconds of the solve that it asks for, or 0 if unknown. A solve
        of unknown length is always allowed, and one that would outlast the budget never is. Any
        other is allowed within the search's guaranteed share, and beyond that if it has prospects.
        """
        if next_solve == 0:
            return False
        if next_solve > seconds_left:
            return True
        if self._spent[search] + next_solve <= _GUARANTEED_SHARE * self._budget:
            return False
        if search.best:
            # It meets the tolerance already, so go on only if a coarser setting could make it win.
            return search.predicted_final_seconds > self._time_to_beat(search)
        return self._should_abandon_unsuccessful(search, next_solve, seconds_left)

    def _should_abandon_unsuccessful(
        self, search: Search, next_solve: float, seconds_left: float
    ) -> bool:
        """Return whether to end a search that has not met the tolerance yet.

        A classical method that cannot win is ended, unless it can finish cheaply and so give the
        report its figures. Any other search is ended only if it cannot finish, has had half of its
        equal share, and some other method has met the tolerance.
        """
        spent = self._spent[search]
        time_to_beat = self._time_to_beat(search)
        final_solve = max(search.predicted_final_seconds, next_solve)
        cannot_win = (
            next_solve > _HOPELESS_NEXT_SOLVE_RATIO * time_to_beat
            or final_solve > _HOPELESS_FINAL_SOLVE_RATIO * time_to_beat
        )
        if search.is_classical and cannot_win:
            if search.named_by_user:  # The user wants its figures, so it may use its whole share.
                return spent + final_solve > self._equal_share
            return spent + final_solve > _FINISHING_SHARE * self._budget

        another_has_succeeded = any(other.best for other in self._all_searches)
        cannot_finish = final_solve > _OUT_OF_REACH_RATIO * seconds_left
        has_had_its_share = spent + next_solve > self._equal_share / 2
        return another_has_succeeded and cannot_finish and has_had_its_share

    def _time_to_beat(self, search: Search) -> float:
        """Return the quickest solve time of a competitor that meets the tolerance, or infinity.

        A search with no `attempts` gets here only if its first solve was interrupted, and it asks
        for longer to try again. It is too slow even at its coarsest setting, so it gets a stricter
        test: it must beat all the others, including the reference's method.
        """
        if search.attempts:
            return quickest_success(search.competitors(self._all_searches))
        return quickest_success(self._all_searches)
