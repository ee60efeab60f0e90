"""Fit a filter or transfer function to a measured or desired response.

`invfreqz`, `invfreqs`, `stmcb`, `prony` and `yulewalk` take MATLAB's calls. `fit_frequency`,
`fit_magnitude`, `fit_impulse` and `fit_io` search for the best stable model and return a `Fit`;
`fit_shared` does so for several responses with the same poles.
"""

from ._batch.batch import fit_many
from ._fit.exponentials import fit_exponentials
from ._fit.exponentials_result import Exponentials
from ._fit.frequency import fit_frequency
from ._fit.magnitude import fit_magnitude, minimum_phase_response
from ._fit.modes import Modes
from ._fit.result import Fit
from ._fit.shared import fit_shared
from ._fit.shared_result import SharedFit
from ._fit.signals import fit_impulse, fit_io
from ._warnings import ConvergenceWarning, FitWarning, FrequencyRangeWarning, RankWarning
from .matlab import invfreqs, invfreqz, prony, stmcb, yulewalk

__version__ = "0.3.0"

__all__ = [
    "ConvergenceWarning",
    "Exponentials",
    "Fit",
    "FitWarning",
    "FrequencyRangeWarning",
    "Modes",
    "RankWarning",
    "SharedFit",
    "fit_exponentials",
    "fit_frequency",
    "fit_impulse",
    "fit_io",
    "fit_magnitude",
    "fit_many",
    "fit_shared",
    "invfreqs",
    "invfreqz",
    "minimum_phase_response",
    "prony",
    "stmcb",
    "yulewalk",
]
