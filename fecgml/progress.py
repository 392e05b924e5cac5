"""Lets long work say how far it is without knowing who, if anyone, shows it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

Listener = Callable[[float], None]
_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)
_activity_listener: ContextVar[Callable[[str], Any] | None] = ContextVar("activity_listener", default=None)


def progress_listener() -> Listener:
    return _listener.get() or (lambda share_done: None)


def report_progress(share_done: float) -> None:
    progress_listener()(share_done)


def report_activity(text: str) -> None:
    if (listener := _activity_listener.get()) is not None:
        listener(text)


@contextmanager
def listening(listener: Listener, to_activity: Callable[[str], Any] | None = None) -> Iterator[None]:
    tokens = _listener.set(listener), _activity_listener.set(to_activity or _activity_listener.get())
    try:
        yield
    finally:
        _listener.reset(tokens[0])
        _activity_listener.reset(tokens[1])


def printable(text: str) -> str:
    """A user's text without the control characters that a terminal would obey."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def note(message: str) -> None:
    print("note:", printable(message), file=sys.stderr)


@cache
def note_once(message: str) -> None:
    note(message)
