"""Regularising spurious poles, which lower the cost by overfitting between the samples.

Overfitting shows as high leverage, but so does a real mode that is sharper than the grid. The two
are told apart by a *reference*: the lower order that predicts best, which has the real modes and no
others.

A fit that departs from the reference between the samples is shrunk towards it, by
pseudo-observations of the reference there (Theil and Goldberger's mixed estimation, 1961). Their
weight is raised until the departure is small, and the result is the fit that minimises

    cost on the samples + squared departure.

No pseudo-observations reach to the end of time. So for a record, a prior also makes every mode die
away as soon as the reference's do, or soon after the record.
"""

from dataclasses import replace

import numpy as np

from .._linalg.arrays import EPS
from .comparison import MOST_DEPARTURE, departure, may_overfit, predicts_better
from .order import BestPrediction, CandidateOrders, select_order
from .search import F, Search

# The weight of a pseudo-observation, over that of a sample, grows between these in so many rounds.
_LIGHTEST, _HEAVIEST, _ROUNDS = 0.1, 50.0, 10
# It starts lighter, in proportion, if the reference has over this many times the fit's cost. The
# first round would otherwise pull a precise filter design down to the reference's precision. A
# lighter start for every fit leaves too few rounds at useful weights, and noise is magnified.
_FAR_WORSE = 1e3
# The steps and the tolerance of the descent in each round.
_DESCENT = 30, 1e-4


def regularise_spurious_poles(search: Search[F], fit: F, reference: F | None) -> F:
    """Shrink a fit towards the reference if it overfits. One that is not given is sought."""
    if fit.is_exact or not fit.sections.order or not may_overfit(fit):
        return fit
    reference = reference or _reference(search, fit)
    if predicts_better(fit, reference, fit.sections.order - reference.sections.order):
        return fit
    leverages = fit.linearisation.leverages()
    if floor := fit.objective.space.lasting_floor(reference.poles()):
        fit = search.headroom.descend(fit.preferring(floor), *_DESCENT)
    first = _LIGHTEST * np.clip(_FAR_WORSE * fit.cost / (reference.cost or 1.0), EPS, 1)
    tried = []
    for weight in np.geomspace(first, _HEAVIEST, _ROUNDS):
        found = departure(fit, reference, leverages)
        tried.append((fit.cost + found.cost, fit))
        if found.farthest <= MOST_DEPARTURE:
            break
        observations = tuple(
            replace(each, row_scale=each.weighted(np.full(each.u.size, weight**0.5)))
            for each in found.samples
        )
        fit = search.headroom.descend(fit.under(pseudo_observations=observations), *_DESCENT)
    return min(tried, key=lambda each: each[0])[1]


def _reference(search: Search[F], fit: F) -> F:
    """The fit that predicts best among the orders below this one's."""
    (nb, na), known = fit.orders, fit.objective.constraints

    def orders(order: int) -> tuple[int, int]:
        return max(nb - na + order, known.known_zeros.size), order

    candidates = CandidateOrders(orders, known.known_poles.size, na - 1)
    criterion = BestPrediction(search, 0.0)
    return criterion.reference(select_order(search, candidates, criterion))
