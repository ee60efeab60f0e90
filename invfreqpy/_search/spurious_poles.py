"""Keeping spare poles from doing harm between the samples, or after the record.

Spare poles buy some error on the samples by going wild where there are none. That shows as
leverage, but so does a real mode that is sharper than the grid. The two are told apart by a
*reference*, the lower order that predicts best, which has the real modes and no others.

A fit that strays from the reference is fitted to *anchors* as well: made-up samples of the
reference, whose weight grows until it holds. They may cost no more error than the straying did.
No samples reach to the end of time, so in a record its modes must also die away as soon as the
reference's, or soon after the record.
"""

from dataclasses import replace

import numpy as np

from .._linalg.arrays import EPS
from .comparison import MOST_DEPARTURE, departure, may_overfit, predicts_better
from .order import BestPrediction, CandidateOrders, select_order
from .search import F, Search

# The weight of an anchor beside that of a sample grows between these in so many rounds.
_LIGHTEST, _HEAVIEST, _ROUNDS = 0.1, 50.0, 10
# It starts lighter, in proportion, if the reference has over this many times the fit's cost.
_FAR_WORSE = 1e3
# The steps and the tolerance of each descent under anchors.
_DESCENT = 30, 1e-4


def regularise_spurious_poles(search: Search[F], fit: F, reference: F | None) -> F:
    """The fit, anchored if it strays from a lower order that predicts as well."""
    if fit.is_exact or not fit.sections.order or not may_overfit(fit):
        return fit
    reference = reference or _reference(search, fit)
    if predicts_better(fit, reference, fit.sections.order - reference.sections.order):
        return fit
    leverages = fit.linearisation.leverages()
    if floor := fit.objective.space.lasting_floor(reference.poles()):
        fit = search.headroom.descend(fit.preferring(floor), *_DESCENT)
    tried, first = [], _LIGHTEST * np.clip(_FAR_WORSE * fit.cost / (reference.cost or 1.0), EPS, 1)
    for weight in np.geomspace(first, _HEAVIEST, _ROUNDS):
        farthest, straying, unseen = departure(fit, reference, leverages)
        tried.append((fit.cost + straying, fit))
        if farthest <= MOST_DEPARTURE:
            break
        scales = ((each, each.weighted(np.full(each.u.size, weight**0.5))) for each in unseen)
        pseudo_observations = tuple(replace(each, row_scale=scale) for each, scale in scales)
        fit = search.headroom.descend(fit.under(pseudo_observations=pseudo_observations), *_DESCENT)
    return min(tried, key=lambda each: each[0])[1]


def _reference(search: Search[F], fit: F) -> F:
    (nb, na), known = fit.orders, fit.objective.constraints

    def orders(order: int) -> tuple[int, int]:
        return max(nb - na + order, known.known_zeros.size), order

    candidates = CandidateOrders(orders, known.known_poles.size, na - 1)
    return select_order(search, candidates, BestPrediction(search, 0.0))
