"""Progress of long work, shown on standard error when the command line turns it on.

This is not tqdm because importing that (4.70) takes 0.08 s of processor time, against 0.56 s for
all of `derive show warranty_1`, and every derivation passes through `track`. tqdm also writes
carriage returns to a redirected stream, where a log needs whole lines.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")
enabled: ContextVar[bool] = ContextVar("progress", default=False)
_QUIET_SECONDS = 1.0
_REDRAW_SECONDS, _LOG_SECONDS = 0.1, 5.0
_CLEAR = "\r\033[K"


@contextmanager
def status(wording: Callable[[Any], str] = str) -> Iterator[Callable[[Any], None]]:
    """A function to call with the state of the work, which reports it once that has lasted a second.

    A terminal gets one line that is redrawn and then cleared; a log gets a line every five seconds.
    """
    is_on, terminal = enabled.get(), enabled.get() and sys.stderr.isatty()
    due, shown = time.monotonic() + _QUIET_SECONDS, False

    def report(state: Any) -> None:
        nonlocal due, shown
        if is_on and time.monotonic() >= due:
            line = wording(state)
            print(_CLEAR + line if terminal else line + "\n", end="", file=sys.stderr, flush=True)
            due, shown = time.monotonic() + (_REDRAW_SECONDS if terminal else _LOG_SECONDS), True

    try:
        yield report
    finally:
        if shown and terminal:
            print(_CLEAR, end="", file=sys.stderr, flush=True)


def meter(what: str, total: int | None) -> AbstractContextManager[Callable[[int], None]]:
    """A `status` to call with the amount done."""
    out_of = "" if total is None else f" of {total:,}"
    return status(lambda done: f"{what}: {done:,}{out_of}")


def track(items: Collection[Item], what: str) -> Iterator[Item]:
    """The items, with a report of how many have been dealt with."""
    with meter(what, len(items)) as report:
        for done, item in enumerate(items):
            report(done)
            yield item
