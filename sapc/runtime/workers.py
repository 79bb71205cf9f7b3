"""Long work: spread over processes if asked, with its progress shown."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sapc.runtime.errors import CallError

Task = TypeVar("Task")
Product = TypeVar("Product")


@dataclass
class WorkSettings:
    jobs: int = 1
    progress: bool = False

    @contextmanager
    def changed(self, jobs: int, progress: bool) -> Iterator[None]:
        before = self.jobs, self.progress
        self.jobs, self.progress = jobs, progress
        try:
            yield
        finally:
            self.jobs, self.progress = before


# Neither setting can change a result. A worker process starts with the defaults.
WORK = WorkSettings()
QUIET_SECONDS = 2


def random_stream(seed: int, *place: int) -> np.random.Generator:
    """Draws that depend on the seed and the piece of work alone, not on who does it or when."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=place))


def spread(work: Callable[[Task], Product], tasks: Sequence[Task], label: str) -> list[Product]:
    """The products in the order of the tasks."""
    jobs, show = WORK.jobs, WORK.progress
    # Work inside this work stays in its process, and stays quiet.
    with WORK.changed(1, progress=False):
        products = (
            _in_parallel(work, tasks, jobs) if jobs != 1 and len(tasks) > 1 else map(work, tasks)
        )
        return _with_progress(products, len(tasks), label) if show else list(products)


def in_turn(work: Callable[[Task], Product], tasks: Sequence[Task], label: str) -> list[Product]:
    """For tasks that must follow one another."""
    products = map(work, tasks)
    return _with_progress(products, len(tasks), label) if WORK.progress else list(products)


def _in_parallel(
    work: Callable[[Task], Product], tasks: Sequence[Task], jobs: int
) -> Iterable[Product]:
    try:
        import joblib
    except ImportError:
        raise CallError("`--jobs` needs joblib: `pip install joblib`") from None
    size = max(1, len(tasks) // (8 * joblib.effective_n_jobs(jobs)))
    batches = (
        joblib.delayed(_batch)(work, tasks[at : at + size]) for at in range(0, len(tasks), size)
    )
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        for products in joblib.Parallel(jobs, return_as="generator", max_nbytes=None)(batches):
            yield from products


def _batch(work: Callable[[Task], Product], tasks: Sequence[Task]) -> list[Product]:
    return [work(task) for task in tasks]


def _with_progress(products: Iterable[Product], total: int, label: str) -> list[Product]:
    """One line that updates on a terminal; an occasional line in a log."""
    done: list[Product] = []
    live, due, shown = sys.stderr.isatty(), time.monotonic() + QUIET_SECONDS, ""
    for product in products:
        done.append(product)
        if time.monotonic() > due:
            due, shown = (
                time.monotonic() + (0.2 if live else 15),
                f"{label}: {len(done)} of {total}",
            )
            print(shown, end="\r" if live else "\n", file=sys.stderr, flush=True)
    if shown and live:
        print(" " * len(shown), end="\r", file=sys.stderr, flush=True)
    return done
