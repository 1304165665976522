"""Running jobs on this machine's cores."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import Self

from heatbench.verification.running.jobs import Job, Outcome, run_here, run_in
from heatbench.verification.running.worker import Limits, Worker


class Pool:
    """With no workers, jobs run in this process."""

    def __init__(self, size: int, limits: Limits) -> None:
        self.workers = [Worker(limits) for _ in range(size)]
        self._threads = ThreadPoolExecutor(max(size, 1))  # each waits on one worker

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with ThreadPoolExecutor(max(len(self.workers), 1)) as closing:
            list(closing.map(Worker.close, self.workers))
        self._threads.shutdown()

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Outcome]]:
        """Start them in the given order, and yield each as it finishes."""
        local = [j for j in jobs if not self.workers or (j.candidate and j.candidate.local)]
        costly = deque(job for job in jobs if job.costly and job not in local)
        cheap = deque(job for job in jobs if not job.costly and job not in local)
        finished: SimpleQueue[tuple[Job, Outcome] | BaseException] = SimpleQueue()

        def work(worker: Worker, queues: Sequence[deque[Job]]) -> None:
            try:
                for job in _drain(queues):
                    finished.put((job, run_in(worker, job)))
            except BaseException as error:
                finished.put(error)

        # Costly methods load large libraries, so most workers take them only when idle.
        for number, worker in enumerate(self.workers):
            self._threads.submit(work, worker, (cheap, costly) if number % 4 else (costly, cheap))
        for job in local:
            yield job, run_here(job)
        for _ in range(len(jobs) - len(local)):
            result = finished.get()
            if isinstance(result, BaseException):
                raise result
            yield result


def _drain(queues: Sequence[deque[Job]]) -> Iterator[Job]:
    for queue in queues:
        with suppress(IndexError):
            while True:
                yield queue.popleft()
