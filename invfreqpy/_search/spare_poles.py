"""Keeping spare poles from doing harm between the samples, or after the record.

Spare poles buy some error on the samples by going wild where there are none. That shows as leverage,
but so does a real mode that is sharper than the grid. The two are told apart by a *reference*, the
lower order that predicts best, which has the real modes and no others.

A fit that strays from the reference is fitted to *anchors* as well: made-up samples of the reference,
whose weight doubles until it holds.
"""

import math
from dataclasses import replace

from .._poles.trial import Trial
from .order import Ladder, best_rung
from .prediction import predicts_better, strayed_from
from .search import F, Search

# A fit is suspect if leaving out its samples multiplies its squared error by more than this.
_SUSPECT = 10.0
# The weight of an anchor beside that of a sample: at first, and at most.
_FIRST_WEIGHT, _MOST_WEIGHT = 0.1, 50.0
# The steps and the tolerance of each descent under anchors.
_DESCENT = 30, 1e-4


def steadied(search: Search[F], fit: F) -> F:
    """The fit, anchored if it strays from a lower order that predicts as well."""
    if fit.is_exact or not fit.sections.order or not _is_suspect(fit):
        return fit
    reference = _reference(search, fit)
    if predicts_better(fit, reference, fit.sections.order - reference.sections.order):
        return fit
    leverages, scale = fit.linearisation.leverages(), math.sqrt(_FIRST_WEIGHT)
    while scale**2 < _MOST_WEIGHT and (unseen := strayed_from(reference, fit, leverages)):
        anchors = (
            replace(each, row_scale=each.weighted(scale + 0 * each.u.real)) for each in unseen
        )
        anchored = fit.on(replace(fit.objective, anchors=tuple(anchors)))
        fit, scale = search.headroom.descended(anchored, *_DESCENT), math.sqrt(2) * scale
    return fit


def _is_suspect(fit: Trial) -> bool:
    has_room = fit.objective.space.has_room(fit.poles())
    return has_room and fit.linearisation.left_out > _SUSPECT * fit.cost


def _reference(search: Search[F], fit: F) -> F:
    (nb, na), known = fit.orders, fit.objective.constraints

    def orders(rung: int) -> tuple[int, int]:
        return max(nb - na + rung, known.known_zeros.size), rung

    return best_rung(search, Ladder(orders, known.known_poles.size, na - 1), predicts_better, 0.0)[
        1
    ]
