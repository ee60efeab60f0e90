"""The package as a whole: its layers, its imports, its types, its demo and its manual."""

import ast
import re
import subprocess
import sys

import pytest

from .helpers import ROOT

PACKAGE = ROOT / "invfreqpy"
#: From the bottom up. A layer may import only those before it.
LAYERS = [
    *("_lazy", "_warnings", "_progress", "_linalg", "_checks", "_models", "_polynomial", "_poles"),
    *("_methods", "_search", "_data", "_advice", "_plot", "_batch", "_fit", "matlab", "octave"),
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python(*args, **options):
    done = subprocess.run(
        [sys.executable, *args], capture_output=True, text=True, cwd=ROOT, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def layers_imported_by(path):
    folders = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level > len(folders):
            names = [node.module] if node.module else [alias.name for alias in node.names]
            yield from (name.partition(".")[0] for name in names)


def imports_of(layer):
    paths = [*PACKAGE.glob(f"{layer}.py"), *(PACKAGE / layer).rglob("*.py")]
    return {name for path in paths for name in layers_imported_by(path)}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down_only(layer):
    assert imports_of(layer) <= set(LAYERS[: LAYERS.index(layer)])


def test_the_matlab_functions_do_not_use_the_search():
    assert not imports_of("matlab") & {"_poles", "_search", "_data", "_advice", "_fit"}


def test_importing_loads_nothing_slow_or_optional():
    loaded = python("-c", "import sys, invfreqpy, invfreqpy.octave; print(*sys.modules)").split()
    assert not {"scipy.signal", "scipy.optimize", "matplotlib", "oct2py", "tqdm"} & set(loaded)


def test_demo():
    errors = [float(each) for each in re.findall(r"([\d.]+)%$", python("-m", "invfreqpy"), re.M)]
    assert len(errors) == 9
    assert max(errors[-3:]) < 1


@pytest.mark.needs("mypy")
def test_a_users_calls_pass_mypy():
    assert "Success" in python("-m", "mypy", "tests/typed_calls.py")


def page_marks(page):
    text = page.read_text(encoding="utf-8")
    needs_octave = [pytest.mark.octave] if "import crosscheck" in text else []
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.S))
    imported = set(re.findall(r"^\s*(?:import|from) (\w+)", code, re.M))
    imported |= {"matplotlib"} if ".plot()" in code else set()
    optional = imported & {"control", "dask", "distributed", "matplotlib", "pandas", "skrf"}
    return needs_octave + [pytest.mark.needs(name) for name in sorted(optional)]


@pytest.mark.parametrize("page", [pytest.param(p, marks=page_marks(p), id=p.name) for p in PAGES])
def test_the_manuals_code_runs_and_its_links_hold(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.S))
    if code:
        script = tmp_path / "page.py"
        script.write_text(f"import os; os.chdir({str(tmp_path)!r})\n{code}", encoding="utf-8")
        printed = python("-W", "error::UserWarning", str(script)).splitlines()
        # A comment after print() is what it must print; "..." stands for any text.
        for line, shown in zip(
            printed, re.findall(r"print\(.*\)(?:  # (.*))?$", code, re.M), strict=True
        ):
            assert re.fullmatch(re.escape(shown or "...").replace(r"\.\.\.", ".*"), line)
