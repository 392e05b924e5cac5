"""Lets long work say how far it is without knowing who, if anyone, shows it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[float], None]
_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)


def progress_listener() -> Listener:
    return _listener.get() or (lambda share_done: None)


def report_progress(share_done: float) -> None:
    progress_listener()(share_done)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
