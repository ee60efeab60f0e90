"""The table of methods: the data that each takes, and the options that it honours."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from .._methods.burrus_parks import burrus_parks
from .._methods.cascade import deczky, steiglitz
from .._methods.equation_error import levy
from .._methods.gauss_newton import gauss_newton
from .._methods.iteration import Method, direct
from .._methods.jackson import jackson
from .._methods.kumaresan import kumaresan
from .._methods.levenberg_marquardt import levenberg_marquardt
from .._methods.prony import pade, prony, shanks
from .._methods.soewito import soewito
from .._methods.steiglitz_mcbride import mode_1, mode_2


class Entry(NamedTuple):
    """A method, and its defaults."""

    name: str
    #: None for the default, which takes its data directly.
    iterates: Method | None
    data: set[str]
    options: set[str]
    maxiter: int = 200
    tol: float = 1e-9


_DIGITAL = {"a digital response"}
_FREQUENCY = _DIGITAL | {"an analog response"}
_IMPULSE = {"an impulse response"}
_TIME = _IMPULSE | {"an input/output record"}
_DIGITAL_MAGNITUDE = {"a digital magnitude"}
_MAGNITUDE = _DIGITAL_MAGNITUDE | {"an analog magnitude"}

_UNWEIGHTED = {"warp", "real=False", "stable=False"}
_LINEAR = _UNWEIGHTED | {"weight", "u"}
_ITERATIVE = _LINEAR | {"maxiter", "tol", "callback"}
_STABILISED = _ITERATIVE - {"stable=False"}
_KNOWN = {"known_poles", "known_zeros", "dc_gain", "real_poles", "offset", "from_rest=False"}
_BOUNDS = {"max_radius", "headroom", "max_gain"}
_EVERYTHING = _ITERATIVE | _KNOWN | _BOUNDS | {"p", "target", "robust=True", "progress"}

_ENTRIES = [
    Entry("auto", None, _FREQUENCY | _TIME, _EVERYTHING, 1000, 1e-5),
    Entry("levy", direct(levy), _FREQUENCY | _TIME, _LINEAR),
    Entry("burrus-parks", direct(burrus_parks), _DIGITAL, _UNWEIGHTED - {"warp"}),
    Entry("sanathanan-koerner", mode_1, _FREQUENCY, _ITERATIVE),
    Entry("steiglitz-mcbride", mode_1, _TIME, _ITERATIVE),
    Entry("smb-mode-2", mode_2, _FREQUENCY | _TIME, _ITERATIVE),
    Entry("jackson", jackson, _DIGITAL, _ITERATIVE, 1000),
    Entry("soewito", soewito, _FREQUENCY, _ITERATIVE),
    Entry("gauss-newton", gauss_newton, _FREQUENCY | _TIME, _STABILISED),
    Entry("levenberg-marquardt", levenberg_marquardt, _FREQUENCY, _STABILISED, 1000),
    Entry("kumaresan", kumaresan, _DIGITAL, _ITERATIVE),
    Entry("deczky", deczky, _DIGITAL, _STABILISED - {"real=False"} | {"p"}, 2000),
    Entry("pade", direct(pade), _IMPULSE, _UNWEIGHTED),
    Entry("prony", direct(prony), _IMPULSE, _UNWEIGHTED),
    Entry("shanks", direct(shanks), _IMPULSE, _UNWEIGHTED),
    Entry("auto", None, _MAGNITUDE, _EVERYTHING, 2000, 1e-6),
    Entry("steiglitz", steiglitz, _DIGITAL_MAGNITUDE, _ITERATIVE, 2000),
]


def choose(name: Any, data: str, options: Iterable[str]) -> Entry:
    """The method of this name, if it takes this kind of data and honours these options."""
    suitable = {entry.name: entry for entry in _ENTRIES if data in entry.data}
    if not isinstance(name, str) or name not in suitable:
        raise ValueError(f"For {data}, method takes {_listed(suitable)}; not {name!r:.60}.")
    for option in options:
        if option not in suitable[name].options:
            able = _listed(each for each, entry in suitable.items() if option in entry.options)
            raise ValueError(
                f"method={name!r} cannot honour {option}. Leave that out, or use a method that "
                f"can: {able}."
            )
    return suitable[name]


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))
