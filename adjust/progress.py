"""Lets a caller watch the phases of a long run. The library itself shows nothing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

# Called with the phase that is now running; an empty name means none.
Listener: TypeAlias = Callable[[str], None]


class Count(str):
    """The name of a phase that is one of a known number, for a bar to show."""

    done: int
    total: int

    def __new__(cls, what: str, done: int, total: int) -> "Count":
        name = super().__new__(cls, f"{what} {done}/{total}")
        name.done, name.total = done, total
        return name


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_current: ContextVar[str] = ContextVar("phase", default="")


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def phase(name: str) -> Iterator[None]:
    """Mark a phase. Phases nest: the outer one resumes when this one ends."""
    listener = _listener.get() or (lambda _: None)
    token = _current.set(name)
    listener(name)
    try:
        yield
    finally:
        _current.reset(token)
        listener(_current.get())
