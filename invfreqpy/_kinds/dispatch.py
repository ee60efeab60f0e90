"""Which search, and which envelope, suits which kind of data."""

from typing import Any

import numpy as np

from .._poles.magnitude_fit import MagnitudeSpace
from .._poles.objective import Objective
from .._poles.terms import UnevenSpace
from .._poles.time_space import TimeSpace
from .._search.envelope import Envelope
from .._search.headroom import Headroom
from .._search.pole_search import PoleSearch
from .._search.scales import Scales
from .._search.search import Search
from .magnitude import MagnitudeSearch
from .signal import TimeEnvelope, TimeSearch
from .uneven import Subsamples, TermSearch

# A spectrum stands for a record that lacks less than this share of its samples.
_FEW_GAPS = 0.01


def search_for(objective: Objective, headroom: Headroom) -> Search[Any]:
    """The search that suits the kind of data."""
    space = objective.space
    if isinstance(space, UnevenSpace):
        return TermSearch(Subsamples(objective), headroom)
    if isinstance(space, TimeSpace):
        # In time, a trial pole that grows would swamp all the others.
        scale = space.row_scale
        is_whole = scale is None or (space.measured_input and np.mean(scale == 0) < _FEW_GAPS)
        growing = is_whole and not objective.constraints.stable
        return TimeSearch(Scales(objective, on_spectrum=growing), headroom)
    kind = MagnitudeSearch if isinstance(space, MagnitudeSpace) else PoleSearch
    return kind(Scales(objective), headroom)


def envelope_of(objective: Objective) -> Envelope | None:
    """The envelope. An impulse response that was cut short has none: its peak is unknown."""
    space = objective.space
    if not isinstance(space, TimeSpace):
        return Envelope(objective)
    return TimeEnvelope(objective) if space.measured_input or space.has_ended else None
