"""The warnings that come with a fit."""

import math
from typing import Any

from .._data import FrequencyData, TimeData
from .._methods.iteration import Run, Stop
from .._poles.pole_fit import PoleFit
from .._search.auto import threads_the_samples
from .._search.diagnosis import Cause, diagnosis, is_poor
from .._search.headroom import Peak
from .._search.noise import is_exact
from .._search.pole_search import Effort, PoleSearch
from .._search.resonances import hides_a_resonance
from .._warnings import ConvergenceWarning, FitWarning, RankWarning, warn
from .default import DefaultFit, Taps
from .options import Options

# Roots have lost a fit if they add this fraction of its squared error, and more than this amount.
_LOST = 0.02, 1e-16
# Where the orders were chosen, remedies are tried at that order, brought within this range.
_TRIAL_ORDERS = 6, 12
# Even an exact fit is suspect if its error, amplified as much as its gain far from the samples,
# is this.
_SUSPECT = 1e-4
# The headroom's price is named below this squared error, if the free fit has this fraction of it.
_WORTH_A_WORD = 0.2**2, 0.01
# Holding the headroom of a longer FIR filter would take minutes, where its fit takes a second.
_MOST_TAPS_HELD = 1000
# Past so many taps, or taps times samples, diagnosing a poor one would take many seconds.
_MOST_TAPS_DIAGNOSED, _MOST_ENTRIES_DIAGNOSED = 200, 2e6

_ADVICE = {
    Cause.MAGNITUDE: "h has no phase, as if it were a magnitude. fit_magnitude(abs(h), w, nb, na), "
    "with scale='linear' for this measure of error,",
    Cause.CONJUGATE: "the phase of h has the opposite sign to SciPy's. Fitting h.conj()",
    Cause.OFFSET: "the output has an offset. Passing offset=True",
    Cause.STATE: "the record does not start from rest. Passing from_rest=False",
    Cause.OFFSET_AND_STATE: "the record has an offset and does not start from rest. Passing "
    "offset=True and from_rest=False",
    Cause.DELAY: "the data have a delay, of about {delay:.4g} {unit}. Passing delay='auto'",
    Cause.UNSTABLE: "the system is unstable. Passing stable=False",
}


def warn_about_run(error: float, outcome: Run[Any], options: Options) -> None:
    """Refuse a model that overflows, and warn of a run that did not converge."""
    if math.isinf(error) and math.isfinite(outcome.best.error):
        raise ValueError("The model's response overflows float64. Rescale the data.")
    stop = outcome.last.stop
    if stop not in (None, Stop.CONVERGED, Stop.INTERRUPTED):
        warn(
            f"After {len(outcome.history) - 1} iterations, method={options.method.name!r} "
            f"{stop and stop.value}. Its best iterate is returned, with error {error:.3g}.",
            ConvergenceWarning,
        )


def stands_as_it_is(default: DefaultFit[Any], taps: Taps) -> bool:
    """Whether a least-squares FIR filter needs no search, or is too long for one."""
    most_diagnosed = min(_MOST_TAPS_DIAGNOSED, _MOST_ENTRIES_DIAGNOSED / default.data.y.size)
    if taps.unknowns <= most_diagnosed and is_poor(taps, orders_chosen=False):
        return False
    peak = default.headroom.excess(taps)
    if taps.unknowns <= _MOST_TAPS_HELD:
        return peak is None and taps.unknowns <= taps.equations
    if peak:
        warn(
            f"At {_described(default, taps, peak)} The headroom is held only up to "
            f"{_MOST_TAPS_HELD} taps: add samples there with a small weight, or lower nb.",
            FitWarning,
        )
    return True


def warn_about_search(
    default: DefaultFit[Any], error: float, outcome: Run[Any], has_delay: bool = True
) -> None:
    """Give what is due of a default fit, with at most one `FitWarning`."""
    options, fit = default.options, outcome.best.model()
    nb, na = fit.orders
    if outcome.last.stop is Stop.INTERRUPTED:
        return
    if options.target is not None and not error <= options.target:
        warn(
            f"No order tried reaches target={options.target:g}. The best fit is returned: "
            f"nb={nb}, na={na}, error {error:.3g}. Raise target, or try delay='auto'.",
            ConvergenceWarning,
        )
    else:
        warn_about_run(error, outcome, options)
    if fit.unknowns > fit.equations:
        troubles = [
            f"The model has {fit.unknowns} unknowns, but the data give only {fit.equations} "
            "equations, so it can pass through them whatever they are. Lower the orders, or leave "
            "them out to have them chosen."
        ]
    else:
        troubles = [
            _reason(default, fit, error, has_delay),
            _price(default, fit),
            _constant_input(default, nb),
            _threading(default, fit, error),
            _peak(default, fit),
        ]
    troubles += [_loss(default, fit, error), _feedback(default, fit)]
    if any(troubles):
        warn(" ".join(filter(None, troubles)), FitWarning)
    elif isinstance(fit, PoleFit) and options.settings.p == 2 and hides_a_resonance(fit):
        warn(
            "The model has a resonance between two samples that is much sharper than the grid "
            "can resolve, and the data do not demand it. Try lower orders or a denser grid.",
            RankWarning,
        )


def _reason(default: DefaultFit[Any], fit: Any, error: float, has_delay: bool) -> str:
    options, search = default.options, default.search
    if not isinstance(search, PoleSearch) or default.is_on_spectrum(fit):
        return ""
    if options.target is not None and error <= options.target:
        return ""
    if options.settings.p != 2:
        fit = PoleFit.at(search.scales.working.like(fit.objective), fit.poles())
    if not is_poor(fit, default.chooses_orders):
        return ""
    trial, model = fit, default.solution.models[0]
    if default.chooses_orders:  # Orders that suit the broken problem say little of the mended one.
        orders = default.trial_orders(
            min(max(model.poles.size, _TRIAL_ORDERS[0]), _TRIAL_ORDERS[1])
        )
        trial = search.on_all_data(search.best(*orders, effort=Effort.QUICK))
        model = trial.solution().models[0]
    search_at = default.search_at if has_delay and not options.delay else None
    found = diagnosis(search, trial, model, fit.cost, search_at)
    if not found:
        return ""
    cause, cost, _, delay = found[0]
    advice = _ADVICE[cause].format(delay=delay, unit="s" if default.data.analog else "samples")
    factor = float(f"{min(math.sqrt(fit.cost / max(cost, 1e-300)), 1e6):.2g}")
    text = f"The fit is poor because {advice} makes the residual about {factor:g} times smaller."
    if cause is Cause.CONJUGATE and found[-1].cause is Cause.UNSTABLE:
        text += " If the sign is right, the system is unstable: pass stable=False."
    return text


def _threading(default: DefaultFit[Any], fit: Any, error: float) -> str:
    target = default.options.target
    if (
        target is None
        or error > target
        or not isinstance(fit, PoleFit)
        or not isinstance(default.data, FrequencyData)
    ):
        return ""
    if not threads_the_samples(fit, target):
        return ""
    return (
        "The fit reaches its error only by threading the samples: some are fitted by unknowns of "
        "their own, so nothing checks the model between them. Measure more densely, raise target, "
        "or try delay='auto'."
    )


def _described(default: DefaultFit[Any], fit: Any, peak: Peak) -> str:
    data, w = default.data, peak.w * fit.objective.space.units.frequency
    where = f"{w:.6g} rad/{'s' if data.analog else 'sample'}"
    where = where if data.fs is None else f"{w * data.fs / (2 * math.pi):.6g} in the unit of fs"
    return (
        f"{where}, where there are no samples, the gain is {peak.decibels:.0f} dB above what the "
        "data suggest."
    )


def _peak(default: DefaultFit[Any], fit: Any) -> str:
    peak = default.headroom.excess(fit)
    if peak is None and is_exact(fit):
        peak = default.headroom.amplified_peak(fit, _SUSPECT)
    if peak is None:
        return ""
    return (
        f"At {_described(default, fit, peak)} That passes headroom={default.options.headroom:g}, "
        "but no fit without it came close. Measure there to confirm it, or raise headroom to "
        "accept it."
    )


def _price(default: DefaultFit[Any], fit: Any) -> str:
    """What the headroom has cost, if it has kept the fit from explaining the data."""
    search = default.search
    if fit.guard is None or not isinstance(search, PoleSearch) or default.options.settings.p != 2:
        return ""
    free = search.unguarded(fit) if fit.cost < _WORTH_A_WORD[0] else None
    if free is None or not free.cost < _WORTH_A_WORD[1] * fit.cost:
        return ""
    peak = default.headroom.excess(free)
    return (
        ""
        if peak is None
        else (
            f"The headroom raises the error from {math.sqrt(free.cost):.2g} to "
            f"{math.sqrt(fit.cost):.2g}. Passing headroom=np.inf gives the lower one, but then at "
            f"{_described(default, free, peak)}"
        )
    )


def _constant_input(default: DefaultFit[Any], nb: int) -> str:
    data = default.data
    if (
        not isinstance(data, TimeData)
        or data.u is None
        or data.from_rest
        or (data.u != data.u[0]).any()
    ):
        return ""
    if not (nb or (data.offset and default.options.dc_gain is None)):
        return ""
    return (
        "x never changes, so with from_rest=False the record tells the poles, but not the zeros, "
        "nor the gain from an offset. Start it before the input's step, or fit it from rest."
    )


def _loss(default: DefaultFit[Any], fit: Any, error: float) -> str:
    if default.solution.lost <= _LOST[0] * fit.cost + _LOST[1]:
        return ""
    return (
        f"The search reached an error of {math.sqrt(fit.cost):.3g}, but float64 cannot hold that "
        f"model's zeros, and the one returned has {error:.3g}. Try lower orders."
    )


def _feedback(default: DefaultFit[Any], fit: Any) -> str:
    if not default.is_on_spectrum(fit):
        return ""
    return (
        "The model is unstable and the record is not, as under feedback, so simulate() diverges. "
        "It was fitted to the record's spectrum, and error and plot() refer to that."
    )
