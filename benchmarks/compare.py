"""Make the same fits with an earlier commit and with the working tree, and list what got worse."""

import argparse
import hashlib
import io
import json
import math
import os
import subprocess
import sys
import tempfile
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import scipy

from .compare_cases import cases
from .measure import geometric_mean, header, row

ROOT = Path(__file__).resolve().parents[1]
CACHE = ROOT / ".compare_cache"
#: The modules that decide what a case is, and how it is measured.
SOURCES = "compare_cases", "compare_worker", "corpus", "noise", "prediction", "recovery"
#: An error is worse if it has grown by this factor, and by more than the level of rounding.
FACTOR, ROUNDING = 1.5, 1e-6
REGRESSIONS = "Newly raises", "Newly warns", "Half as bad again"
IMPROVEMENTS = "No longer raises", "No longer warns", "Better by as much"


def git(*args):
    done = subprocess.run(["git", *args], cwd=ROOT, stdout=subprocess.PIPE)
    if done.returncode:
        sys.exit(f"git {' '.join(args)} failed. BASE must name a commit of this repository.")
    return done.stdout


def run_tree(tree, names, corpus):
    """The results of these cases with the package in `tree`, and the benchmarks of this one."""
    one_thread = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.compare_worker"],
        input=json.dumps({"tree": str(tree), "names": names, "corpus": corpus}),
        env=os.environ | one_thread | {"PYTHONPATH": os.pathsep.join([str(tree), str(ROOT)])},
        cwd=tree,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout)


def run_commit(base, names, corpus):
    """As `run_tree`, but only the cases that are not in the cache are run."""
    commit = git("rev-parse", "--verify", f"{base}^{{commit}}").decode().strip()
    sources = [(ROOT / "benchmarks" / f"{name}.py").read_bytes() for name in SOURCES]
    setting = repr([sources, corpus, sys.version, np.__version__, scipy.__version__])
    path = CACHE / f"{commit[:12]}-{hashlib.sha256(setting.encode()).hexdigest()[:12]}.json"
    results = json.loads(path.read_text()) if path.exists() else {}
    if needed := [name for name in names if name not in results]:
        with tempfile.TemporaryDirectory() as tree:
            archive = git("archive", "--format=zip", commit, "invfreqpy")
            zipfile.ZipFile(io.BytesIO(archive)).extractall(tree)
            results |= run_tree(tree, needed, corpus)
        CACHE.mkdir(exist_ok=True)
        path.write_text(json.dumps(results))
    return results


def is_worse(old, new):
    if not math.isfinite(new):
        return math.isfinite(old)
    return new >= FACTOR * old and new - old > ROUNDING


def paired_errors(old, new):
    steps = [step for step in old["errors"] if step in new["errors"]]
    return {step: (old["errors"][step], new["errors"][step]) for step in steps}


def regressions(old, new):
    """The heading and the details of each way in which the result `new` is worse than `old`."""
    raises, warns, worse = REGRESSIONS
    # "warned" has an entry for each step that was tried.
    for step in new["warned"]:
        if step in old["raised"] or step not in old["warned"]:
            continue
        if step in new["raised"]:
            yield raises, f"{step}: {new['raised'][step]}"
            continue
        # Warnings are told apart by class, so that a reworded message is not a new one.
        before, now = (Counter(kind for kind, _ in each["warned"][step]) for each in (old, new))
        for kind, message in new["warned"][step]:
            if now[kind] > before[kind]:
                yield warns, f"{step}: {kind}: {message}"
    errors = paired_errors(old, new)
    if any(is_worse(*pair) for pair in errors.values()):
        # Both are shown, since a lower order is often worse on the samples and better between.
        changes = [f"{step} {before:.3g} to {now:.3g}" for step, (before, now) in errors.items()]
        yield worse, ", ".join([*changes, f"poles {old['poles']} to {new['poles']}"])


def verdicts(old, new):
    """The headings under which a case is counted."""
    if "fit" in old["raised"]:
        return {"Skipped, since the base refuses it"}
    found = {heading for heading, _ in regressions(old, new)}
    for heading, details in regressions(new, old):
        if "AttributeError" not in details:  # A form that the base lacks says nothing of this fit.
            found.add(IMPROVEMENTS[REGRESSIONS.index(heading)])
    if found:
        return found
    change = max((abs(now - before) for before, now in paired_errors(old, new).values()), default=0)
    if change == 0:
        return {"Unchanged, to the last bit"}
    if change <= ROUNDING:
        return {"Unchanged but for rounding"}
    return {"Changed by less"}


def report(old, new):
    for heading in REGRESSIONS:
        lines = [
            f"- {name}: {details:.160}"
            for name in new
            for found, details in regressions(old[name], new[name])
            if found == heading
        ]
        print(f"\n{heading}:", *lines or ["- nothing"], sep="\n")
    header(f"Of {len(new)} fits", "Count")
    counts = Counter(dict.fromkeys(REGRESSIONS + IMPROVEMENTS, 0))
    counts.update(each for name in new for each in verdicts(old[name], new[name]))
    for cells in counts.items():
        row(*cells)
    header("Orders", "Fits", "Base, CPU s", "Now, CPU s", "Ratio", "Geometric mean of ratios")
    ran = [name for name in new if "poles" in old[name] and "poles" in new[name]]
    for orders in "given", "chosen":
        if names := [name for name in ran if orders in name.split()]:
            # A coarse clock can read zero.
            before, now = (np.array([x[n]["seconds"] + 1e-4 for n in names]) for x in (old, new))
            ratios = now.sum() / before.sum(), geometric_mean(now / before)
            row(orders, len(names), before.sum(), now.sum(), *ratios)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("base", help="the commit to compare with")
    parser.add_argument("--corpus", type=os.path.abspath, help="the folder of real measurements")
    parser.add_argument("--only", default="", help="run the cases whose names contain this")
    arguments = parser.parse_args()
    names = [name for name in cases(arguments.corpus) if arguments.only in name]
    if not names:
        parser.error(f"no case has {arguments.only!r} in its name; try 'design' or 'chosen'")
    old = run_commit(arguments.base, names, arguments.corpus)
    report(old, run_tree(ROOT, names, arguments.corpus))


if __name__ == "__main__":
    main()
