"""Write the cases for MATLAB to read, and record Octave's outputs for them.

Run ``python -m matlab_reference.record`` after any change to the cases or the references.
"""

import warnings
from pathlib import Path

import numpy as np
from scipy.io import loadmat, savemat

from invfreqpy import RankWarning
from invfreqpy.octave import crosscheck
from invfreqpy.octave._session import call_octave

from .cases import CASES

FOLDER = Path(__file__).parent


def octave_output(case):
    """The signal package's result where it is right, and else that of our reference."""
    check = crosscheck(case.function, *case.args)
    if check.known_fault:
        check = crosscheck(case.function, *case.args, reference="invfreqpy")
    return {"b": check.theirs[0], "a": check.theirs[1], "reference": check.reference}


def as_cell(args):
    cell = np.empty(len(args), object)
    cell[:] = [arg if isinstance(arg, str) else 1.0 * np.asarray(arg) for arg in args]
    return cell


def load_results(path):
    return loadmat(path, simplify_cells=True)["results"]


def main():
    warnings.simplefilter("ignore", RankWarning)  # Some cases are meant to be deficient.
    cases = {name: {"name": c.function, "args": as_cell(c.args)} for name, c in CASES.items()}
    options = {"long_field_names": True, "do_compression": True}
    savemat(FOLDER / "cases.mat", {"cases": cases}, **options)
    results = {name: octave_output(case) for name, case in CASES.items()}
    record = {"results": results, "producer": f"GNU Octave {call_octave('version', results=1)[0]}"}
    savemat(FOLDER / "recorded" / "octave.mat", record, **options)
    print(f"Recorded {len(results)} cases.")


if __name__ == "__main__":
    main()
