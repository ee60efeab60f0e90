"""Check a call against GNU Octave. Needs Octave, its signal package and the ``octave`` extra."""

from ._crosscheck import CrossCheck, crosscheck
from ._session import OctaveError, OctaveUnavailableError

__all__ = ["CrossCheck", "OctaveError", "OctaveUnavailableError", "crosscheck"]
