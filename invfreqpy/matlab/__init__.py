"""MATLAB's functions, with MATLAB's arguments and order of results."""

from ._invfreq import invfreqs, invfreqz
from ._polystab import polystab
from ._prony import prony
from ._responses import freqs, freqz, impz
from ._stmcb import stmcb
from ._yulewalk import yulewalk

__all__ = [
    "freqs",
    "freqz",
    "impz",
    "invfreqs",
    "invfreqz",
    "polystab",
    "prony",
    "stmcb",
    "yulewalk",
]
