"""Fit a filter or transfer function to a measured or desired response."""

from ._warnings import ConvergenceWarning, FrequencyRangeWarning, RankWarning
from .matlab import invfreqs, invfreqz, prony, stmcb

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "FrequencyRangeWarning",
    "RankWarning",
    "invfreqs",
    "invfreqz",
    "prony",
    "stmcb",
]
