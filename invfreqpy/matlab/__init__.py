"""MATLAB's functions, with MATLAB's arguments and order of results."""

from ._invfreq import invfreqs, invfreqz
from ._porting_kit import freqs, freqz, impz, polystab
from ._signals import prony, stmcb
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
