"""The package as a whole: its layers, its imports, its types, its demo and its manual."""

import ast
import re
import subprocess
import sys

import pytest

from docs.examples import EXAMPLE, PAGES, same_text, stale_results

from .helpers import ROOT

PACKAGE = ROOT / "invfreqpy"
#: From the bottom up. A layer may import only those before it.
LAYERS = [
    *("_lazy", "_warnings", "_progress", "_linalg", "_checks", "_models", "_polynomial", "_poles"),
    *(
        "_methods",
        "_search",
        "_kinds",
        "_driver",
        "_advice",
        "_plot",
        "_batch",
        "_fit",
        "matlab",
        "octave",
    ),
]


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
    assert not imports_of("matlab") & {"_poles", "_search", "_kinds", "_driver", "_advice", "_fit"}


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
    optional = imported & {"control", "dask", "distributed", "pandas", "skrf"}
    return needs_octave + [pytest.mark.needs(name) for name in sorted(optional)]


@pytest.mark.parametrize("page", [pytest.param(p, marks=page_marks(p), id=p.name) for p in PAGES])
def test_the_manual_shows_what_its_code_gives(page):
    python("-m", "docs.examples", "--check", str(page))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_links_hold(page):
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link


def test_every_picture_is_drawn_by_a_page():
    drawn = {
        page.parent / example["picture"]
        for page in PAGES
        for example in EXAMPLE.finditer(page.read_text(encoding="utf-8"))
        if example["picture"]
    }
    assert drawn == set(PAGES[0].parent.glob("docs/**/*.png"))


@pytest.mark.parametrize(
    ("found", "is_same"),
    [
        ("na=4, 440.03 +- 1.5e-03 Hz", True),
        ("na=4,  440.041 +- 0.0016 Hz", True),
        ("na=5, 440.03 +- 1.5e-03 Hz", False),
        ("na=4, 440.13 +- 1.5e-03 Hz", False),
        ("na=4, -440.03 +- 1.5e-03 Hz", False),
        ("na=4, 440.03 +- 1.5e-02 Hz", False),
        ("na=4, 440.03 +- 1.5e-03 rad/s", False),
        ("na=4, 440.03 +- 1.5e-03 Hz 7", False),
    ],
)
def test_only_the_last_digits_of_an_output_may_differ(found, is_same):
    assert same_text("na=4, 440.03 +- 1.5e-03 Hz", found) == is_same


@pytest.mark.parametrize("code", ["print(2)", "import warnings; warnings.warn('w'); print(1)"])
def test_stale_output_is_noticed_and_updated(code, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"```python\n{code}  # 1\n```\n")
    assert stale_results(page)
    page.write_text(f"```python\n{code}\n```\n\n```text\n1\n```\n")
    assert stale_results(page)
    stale_results(page, update=True)
    assert not stale_results(page)


@pytest.mark.needs("matplotlib")
def test_a_stale_picture_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    text = "```python\nimport matplotlib.pyplot as plt\nplt.plot([1, 2])\n```\n\n![A](a.png)\n"
    page.write_text(text)
    stale_results(page, update=True)
    assert not stale_results(page)
    page.write_text(text.replace("[1, 2]", "[1, 3]"))
    assert stale_results(page)
