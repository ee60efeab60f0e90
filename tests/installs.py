"""Install the package outside the checkout in each supported way, and use it there.

Run by ``make test-installs``. It needs a package index, Octave, and the work to be committed.
"""

import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
CROSSCHECK = """
import invfreqpy
from invfreqpy.matlab import freqz, impz
from invfreqpy.octave import crosscheck
assert "site-packages" in invfreqpy.__file__
h, w = freqz([1, 2], [1, 0.5])
assert crosscheck("invfreqz", h, w, 1, 1).agrees
assert crosscheck("stmcb", impz([1, 2], [1, 0.5])[0], 1, 1).agrees
"""


def run(*command, cwd):
    subprocess.run([str(word) for word in command], check=True, cwd=cwd)


def environment(folder, interpreter, *requirements):
    print(f"== {folder.name}: {interpreter}", *requirements, flush=True)
    run(interpreter, "-m", "venv", folder, cwd=folder.parent)
    python = folder / "bin" / "python"
    run(python, "-m", "pip", "install", "--quiet", *requirements, cwd=folder)
    return python


def newest_python():
    on_path = (shutil.which(f"python3.{minor}") for minor in range(11, 30))
    from_pyenv = (Path.home() / ".pyenv" / "versions").glob("3.*/bin/python")
    versions = {sys.executable: tuple(sys.version_info[:2])}
    for path in [*filter(None, on_path), *from_pyenv]:
        reply = subprocess.run([path, "--version"], capture_output=True, text=True)
        if found := re.match(r"Python (\d+)\.(\d+)", reply.stdout):
            versions[path] = tuple(map(int, found.groups()))
    return max(versions, key=versions.get)


def main():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lowest = [requirement.replace(">=", "==") for requirement in project["dependencies"]]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        run(sys.executable, "-m", "build", "--quiet", "--outdir", scratch, ROOT, cwd=scratch)
        (wheel,) = scratch.glob("*.whl")
        sources = {"wheel": [f"{wheel}[octave]"], "git": [f"git+{ROOT.as_uri()}", "oct2py"]}
        for label, requirements in sources.items():
            python = environment(scratch / label, sys.executable, *requirements)
            run(python, "-m", "invfreqpy", cwd=scratch)
            run(python, "-c", CROSSCHECK, cwd=scratch)
        for label, interpreter, pins in (
            ("lowest", sys.executable, lowest),
            ("newest", newest_python(), []),
        ):
            python = environment(scratch / label, interpreter, f"{wheel}[test]", *pins)
            pytest = python, "-m", "pytest", "-q", "-n", "auto", "-m", "not sweep"
            run("env", "-u", "INVFREQPY_REQUIRE_ALL", *pytest, cwd=ROOT)


if __name__ == "__main__":
    main()
