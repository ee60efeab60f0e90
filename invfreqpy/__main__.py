"""The demo: fit a noisy elliptic filter with each function, and print the errors."""

import numpy as np
from scipy import signal

from . import fit_frequency, fit_impulse, invfreqs, invfreqz, prony, stmcb
from ._linalg.arrays import Array

ORDER = 6
NOISE = 0.01


def main() -> None:
    """Print how far each fit is from the noise-free filter."""
    rng = np.random.default_rng(0)

    def measured(clean: Array) -> Array:
        noise = rng.standard_normal(2 * clean.size).view(complex)
        noise = noise if np.iscomplexobj(clean) else noise.real
        return clean + NOISE * np.linalg.norm(clean) / np.linalg.norm(noise) * noise

    digital = signal.ellip(ORDER, 1, 40, 0.3)
    w, truth = signal.freqz(*digital)
    analog_filter = signal.ellip(ORDER, 1, 40, 1, analog=True)
    w_analog, truth_analog = signal.freqs(*analog_filter, np.linspace(0, 2, 512))
    h, h_analog = measured(truth), measured(truth_analog)
    pulse_response = measured(signal.lfilter(*digital, signal.unit_impulse(512)))

    def report(call: str, pair: tuple[Array, Array], analog: bool = False) -> None:
        fitted = (signal.freqs(*pair, w_analog) if analog else signal.freqz(*pair, w))[1]
        expected = truth_analog if analog else truth
        print(f"  {call:<42}{np.linalg.norm(fitted - expected) / np.linalg.norm(expected):8.2%}")

    n = ORDER
    print(f"An elliptic low-pass filter of order {n}, measured with {NOISE:.0%} noise.")
    print("Error of each fit against the true response:")
    report(f"invfreqz(h, w, {n}, {n})", invfreqz(h, w, n, n))
    report(f"invfreqz(h, w, {n}, {n}, [], 30)", invfreqz(h, w, n, n, [], 30))
    report(f"invfreqs(h, w, {n}, {n})", invfreqs(h_analog, w_analog, n, n), analog=True)
    report(f"invfreqs(h, w, {n}, {n}, [], 30)", invfreqs(h_analog, w_analog, n, n, [], 30), True)
    report(f"prony(impulse, {n}, {n})", prony(pulse_response, n, n))
    report(f"stmcb(impulse, {n}, {n})", stmcb(pulse_response, n, n))
    print(
        "Without iteration, these functions minimise |h*A - B|, which is the true error times\n"
        "|A|. Since A is small in the pass band, they neglect it and fit the noise elsewhere.\n"
        "Iterating removes that weighting, so the noise averages out."
    )
    print("The default fit, which is always stable:")
    fit = fit_frequency(h, w, n, n)
    report(f"fit_frequency(h, w, {n}, {n})", (fit.b, fit.a))
    fit = fit_frequency(h_analog, w_analog, n, n, analog=True)
    report(f"fit_frequency(h, w, {n}, {n}, analog=True)", (fit.b, fit.a), analog=True)
    fit = fit_impulse(pulse_response, n, n)
    report(f"fit_impulse(impulse, {n}, {n})", (fit.b, fit.a))


if __name__ == "__main__":
    main()
