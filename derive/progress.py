"""Progress of long work, shown on standard error when the command line turns it on."""

from __future__ import annotations

import sys
import time
from collections.abc import Collection, Iterator
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
enabled: ContextVar[bool] = ContextVar("progress", default=False)
_QUIET_SECONDS = 1.0


def track(items: Collection[Item], what: str) -> Iterator[Item]:
    """The items, with a report of how far the loop has come once it has lasted a second.

    A terminal gets one line that is redrawn and then cleared; a log gets a line every five seconds.
    """
    if not enabled.get():
        yield from items
        return
    terminal = sys.stderr.isatty()
    due, shown = time.monotonic() + _QUIET_SECONDS, False
    try:
        for done, item in enumerate(items):
            if time.monotonic() >= due:
                line = f"{what}: {done:,} of {len(items):,}"
                print(
                    f"\r\033[K{line}" if terminal else line,
                    end="" if terminal else "\n",
                    file=sys.stderr,
                    flush=True,
                )
                due, shown = time.monotonic() + (0.1 if terminal else 5.0), True
            yield item
    finally:
        if shown and terminal:
            print("\r\033[K", end="", file=sys.stderr, flush=True)
