"""Ctrl-C and SIGTERM, turned into an orderly stop."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager


class Stopped(Exception):
    """A signal asked the sweep to stop."""

    def __init__(self, number: int) -> None:
        self.exit_status = 128 + number


class Signals:
    """Remembers a signal until a safe moment."""

    def __init__(self) -> None:
        self.received: int | None = None

    def check(self) -> None:
        if self.received:
            raise Stopped(self.received)

    def _handle(self, number: int, _: object) -> None:
        # Schedulers may send SIGTERM more than once; only a person presses Ctrl-C twice.
        if self.received == number == signal.SIGINT:
            raise KeyboardInterrupt
        self.received = number


@contextmanager
def deferred_signals() -> Iterator[Signals]:
    signals = Signals()
    before = {n: signal.signal(n, signals._handle) for n in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield signals
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
