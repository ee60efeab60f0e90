"""A progress bar on stderr: tqdm's if it is installed, and a plain line if not."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: The plain line is redrawn at most this often, in seconds, so that a log stays short.
_INTERVAL = 0.5

#: Counts one step. It may be given a note to show beside the count.
Advance = Callable[..., None]


@contextmanager
def progress_bar(total: int | None, shown: bool, unit: str) -> Iterator[Advance]:
    """A bar of `total` steps, or a counter if that is None. `unit` is a singular noun."""
    if not shown:
        yield lambda note="": None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError:
        tqdm = None
    if tqdm is None:
        yield from _plain_line(total, unit)
        return
    with tqdm(total=total, unit=unit, file=sys.stderr) as bar:

        def advance(note: str = "") -> None:
            bar.set_postfix_str(note, refresh=False)
            bar.update()

        yield advance


def _plain_line(total: int | None, unit: str) -> Iterator[Advance]:
    count, line, due = -1, "", 0.0

    def advance(note: str = "") -> None:
        nonlocal count, line, due
        count += 1
        line = f"{unit} {count}{'' if total is None else f'/{total}'} {note}".ljust(len(line))
        if time.monotonic() >= due:
            due = time.monotonic() + _INTERVAL
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    advance()
    try:
        yield advance
    finally:
        print(f"\r{line}", file=sys.stderr, flush=True)
