"""MATLAB's functions, with MATLAB's arguments and order of results."""

from ._invfreq import invfreqs, invfreqz
from ._prony import prony
from ._stmcb import stmcb

__all__ = ["invfreqs", "invfreqz", "prony", "stmcb"]
