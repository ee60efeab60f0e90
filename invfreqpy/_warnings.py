"""The package's warnings, issued so that they point at the caller's line."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
_collector: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar(
    "collector", default=None
)


class RankWarning(UserWarning):
    """The data do not determine the whole model."""


class FrequencyRangeWarning(UserWarning):
    """Digital frequencies lie outside the Nyquist range, as if given in the wrong unit."""


class ConvergenceWarning(UserWarning):
    """An iteration stopped before it converged, or a target error was not reached."""


class FitWarning(UserWarning):
    """A fit, or one form of it, is not what it may seem. The message says why, and what to do."""


@contextmanager
def collected_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Collect this package's warnings. Unlike `warnings.catch_warnings`, this is thread-safe."""
    caught: list[tuple[str, type[Warning]]] = []
    token = _collector.set(caught)
    try:
        yield caught
    finally:
        _collector.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning on behalf of the nearest caller outside this package."""
    collector = _collector.get()
    if collector is not None:
        collector.append((message, category))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def warn_if_rank_deficient(rank: int, unknowns: int) -> None:
    """Issue a call's one `RankWarning`, if it is due."""
    if rank < unknowns:
        warn(
            f"The problem is rank deficient: rank {rank} for {unknowns} unknowns, so the rest "
            "were set to zero. Try lower orders, or give more samples.",
            RankWarning,
        )
