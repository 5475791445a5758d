"""How far a run is: a live bar on a terminal, and a line now and then in a log."""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Self

from rich.progress import BarColumn, Progress, TextColumn

from multic.experiment.sources.axes import Value
from sweeps.console import err
from sweeps.driver.schedule import TrialQueue
from sweeps.spec.grid import Point
from tracking.journal import Entry

LOG_EVERY_S = 10
STALL_S = 60


class TimeEstimate:
    """Estimates the time left from each trial's estimated cost and each method's measured pace.

    Attributes:
        unchosen: the number of trials that a plan may still add. Each is assumed to take the mean
            time of those done.
    """

    def __init__(self, points: Iterable[Point], costs: Mapping[str, float]) -> None:
        self._costs: dict[str, float] = {}
        self.unchosen = 0
        self._waiting: dict[Value, float] = defaultdict(float)
        self._finished: dict[Value, float] = defaultdict(float)
        self._seconds: dict[Value, float] = defaultdict(float)
        self._ended: set[str] = set()
        self._began = self._last_result = 0.0
        self.expect(points, costs)

    def expect(self, points: Iterable[Point], costs: Mapping[str, float]) -> None:
        self._costs |= costs
        for point in points:
            self._waiting[point.axes["method"]] += costs[point.id]

    def add(self, entry: Entry) -> None:
        method, cost = entry.axes["method"], self._costs[entry.point]
        if entry.point not in self._ended:  # A trial that failed may have run again.
            self._ended.add(entry.point)
            self._waiting[method] -= cost
        if entry.status == "failed":  # A failure says nothing about the pace.
            return
        self._last_result, seconds = time.monotonic(), max(entry.finished - entry.started, 1e-3)
        if not self._finished:  # Leave out the workers' start-up, which happens only once.
            self._began = self._last_result - seconds
        self._finished[method] += cost
        self._seconds[method] += seconds

    @property
    def share_done(self) -> float:
        return 1 / (1 + self._ratio()) if self._finished else 0.0

    def seconds_left(self) -> float | None:
        if not self._finished:
            return None
        so_far = self._last_result - self._began
        return so_far * self._ratio() - (time.monotonic() - self._last_result)

    def _ratio(self) -> float:
        """The work left divided by the work done. A method with no result has the mean pace."""
        spent = sum(self._seconds.values())
        paces = {method: self._seconds[method] / cost for method, cost in self._finished.items()}
        usual = spent / sum(self._finished.values())
        waiting = sum(cost * paces.get(m, usual) for m, cost in self._waiting.items())
        return waiting / spent + self.unchosen / len(self._ended)


class ProgressDisplay:
    """Shows the progress of a launch that runs ``points``, in a sweep of ``total`` trials."""

    def __init__(self, points: Sequence[Point], total: int, unchosen: int = 0) -> None:
        self._estimate = TimeEstimate(points, TrialQueue(points).costs)
        self._estimate.unchosen = unchosen
        self._total, self._done, self._running = total, total - len(points), 0
        self._failed: set[str] = set()
        self._logged = self._last_busy = time.monotonic()
        self._logged_count, self._stalled = self._done, False
        self._live = err.is_interactive and err.file.isatty()
        self._bar = Progress(
            BarColumn(bar_width=20),
            TextColumn("{task.description}", markup=False),
            console=err,
            transient=True,
            refresh_per_second=2,
        )
        self._task = self._bar.add_task("starting workers", total=1)

    def __enter__(self) -> Self:
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._bar.stop()

    def extend(self, points: Sequence[Point], total: int, unchosen: int) -> None:
        """Add a plan's new ``points``. If ``total`` grew by more, the rest were already done."""
        self._estimate.expect(points, TrialQueue(points).costs)
        self._done += total - self._total - len(points)
        self._total, self._estimate.unchosen = total, unchosen

    def add(self, entry: Entry) -> None:
        self._estimate.add(entry)
        if entry.status == "failed":
            self._failed.add(entry.point)
        else:
            self._failed.discard(entry.point)
            self._done += 1

    def update(self, running: int) -> None:
        now, self._running = time.monotonic(), running
        if running:
            self._last_busy, self._stalled = now, False
        elif now - self._last_busy > STALL_S and not self._stalled:
            self._stalled = True
            err.print(
                f"No trial has started for {STALL_S} s: Ray has no free node that fits one. "
                "`multic cluster status` lists the nodes."
            )
        ended = self._done + len(self._failed)
        if self._live:
            self._bar.update(
                self._task, completed=self._estimate.share_done, description=self.line()
            )
        elif now - self._logged > LOG_EVERY_S and ended > self._logged_count:
            self._logged, self._logged_count = now, ended
            err.print(self.line())

    def line(self) -> str:
        parts = [f"{self._done:,}/{self._total + self._estimate.unchosen:,} done"]
        parts += [f"{len(self._failed):,} failed"] if self._failed else []
        parts += [f"{self._running} running"]
        if (left := self._estimate.seconds_left()) is not None:
            parts += [f"about {timedelta(seconds=max(round(left), 1))} left"]
        return ", ".join(parts)
