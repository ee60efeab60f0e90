"""Skips for tests that need Octave or an extra. In CI, a missing one is a failure."""

import functools
import importlib.util
import os

import pytest

os.environ.setdefault("MPLBACKEND", "agg")

_DOCTEST_MARKS = {"crosscheck": pytest.mark.octave, "plot": pytest.mark.needs("matplotlib")}


@functools.cache
def _why_no_octave():
    from invfreqpy.octave import OctaveUnavailableError, crosscheck

    try:
        crosscheck("invfreqz", [1, 1], [0, 1], 0, 0)
    except OctaveUnavailableError as error:
        return f"live Octave checks were skipped; recorded outputs were checked instead. {error}"
    return None


def pytest_collection_modifyitems(items):
    for item in items:
        mark = _DOCTEST_MARKS.get(item.name.rpartition(".")[2])
        if mark and isinstance(item, pytest.DoctestItem):
            item.add_marker(mark)


@pytest.fixture(autouse=True)
def _requirements(request):
    missing = _why_no_octave() if request.node.get_closest_marker("octave") else None
    for mark in request.node.iter_markers("needs"):
        if not importlib.util.find_spec(mark.args[0]):
            missing = f"{mark.args[0]} is not installed"
    if missing and os.environ.get("INVFREQPY_REQUIRE_ALL"):
        pytest.fail(missing)
    if missing:
        pytest.skip(missing)
