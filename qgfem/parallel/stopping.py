"""Signals that ask a run to finish its step, write a checkpoint and stop. No heavy import: it comes first."""

import contextlib
import signal
import threading
from collections.abc import Iterator

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)

received: list[int] = []


def note(number: int, frame: object) -> None:
    received.append(number)


def listen() -> dict[signal.Signals, object]:
    """From now on only note the signals. Return the handlers that they had."""
    return {number: signal.signal(number, note) for number in _SIGNALS}


@contextlib.contextmanager
def interruptible(allowed: bool) -> Iterator[None]:
    """Within `deferred`, let Ctrl-C interrupt the user's own code as usual."""
    held = allowed and signal.getsignal(signal.SIGINT) is note and _in_main_thread()
    if held:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        if held:
            signal.signal(signal.SIGINT, note)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Hold the signals back. Then the first has its usual effect: Ctrl-C still ends a script."""
    if not _in_main_thread():
        yield
        return
    before = listen()
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)  # type: ignore[arg-type]
        if received:
            first = received[0]
            received.clear()
            signal.raise_signal(first)
