"""What crosscheck says before it reaches Octave."""

import sys

import pytest

from invfreqpy.octave import OctaveUnavailableError, crosscheck

CALL = "prony", [1, 0.5, 0.25], 0, 1


def test_missing_octave_says_how_to_install_it(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    for name in "OCTAVE_EXECUTABLE", "OCTAVE":
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(OctaveUnavailableError, match="apt install octave octave-signal"):
        crosscheck(*CALL)


@pytest.mark.parametrize("command", ["no such octave", "no 'such"])
def test_a_named_octave_is_not_replaced_by_another(monkeypatch, command):
    monkeypatch.setenv("OCTAVE_EXECUTABLE", command)
    with pytest.raises(OctaveUnavailableError, match=f"not found as .{command}"):
        crosscheck(*CALL)


def test_missing_oct2py_says_how_to_install_it(monkeypatch):
    monkeypatch.setenv("OCTAVE_EXECUTABLE", sys.executable)
    monkeypatch.setitem(sys.modules, "oct2py", None)
    with pytest.raises(OctaveUnavailableError, match="pip install oct2py"):
        crosscheck(*CALL)


def test_bad_input():
    with pytest.raises(ValueError, match="function takes"):
        crosscheck("levinson", *CALL[1:])
    with pytest.raises(ValueError, match="reference='signal' covers only"):
        crosscheck(*CALL, reference="signal")
    with pytest.raises(ValueError, match="timeout takes"):
        crosscheck(*CALL, timeout=0)
    with pytest.raises(ValueError, match=r"or the path of a \.m file"):
        crosscheck(*CALL, reference="matlab")
    with pytest.raises(FileNotFoundError, match=r"absent\.m"):
        crosscheck(*CALL, reference="absent.m")
    with pytest.raises(ValueError, match="leave out axis"):
        crosscheck(*CALL, axis=0)
