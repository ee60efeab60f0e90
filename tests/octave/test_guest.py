"""crosscheck leaves the user's Octave alone, and runs the user's file only when asked to."""

import multiprocessing
import os
import signal
import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from invfreqpy.octave import OctaveError, _session, crosscheck
from matlab_reference.cases import CASES

pytestmark = pytest.mark.octave

H, W = CASES["invfreqz_direct"].args[:2]
CALL = "invfreqz", H, W, 4, 4
Y, X = CASES["stmcb_two_signals"].args[:2]


def write_function(folder, name, body):
    file = folder / f"{name}.m"
    file.write_text(f"function [b, a] = {name}(varargin)\n{body}\nend\n")
    return file


def test_the_users_session_is_untouched_even_by_a_timeout():
    from oct2py import octave

    octave.push("mine", 7.0)
    before = octave.path(), octave.pwd(), octave.getpid()
    assert crosscheck(*CALL)
    with pytest.raises(TimeoutError):
        _session.call_octave("pause", 20, results=0, timeout=0.5)
    assert (octave.path(), octave.pwd(), octave.getpid()) == before
    assert octave.pull("mine") == 7


def test_the_users_function_is_not_taken_for_the_signal_packages(tmp_path, monkeypatch):
    for name in "invfreqz", "ref_prony":
        write_function(tmp_path, name, "b = 1; a = 1;")
    (tmp_path / ".octaverc").write_text(f"pkg load signal; addpath('{tmp_path}');")
    _session._close()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("OCTAVE_PATH", str(tmp_path))
    try:
        assert crosscheck(*CALL, reference="signal")
        assert crosscheck("prony", Y, 2, 2)
    finally:
        _session._close()
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_is_a_keyboard_interrupt(tmp_path):
    assert crosscheck(*CALL)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        crosscheck(*CALL, reference=write_function(tmp_path, "slow", "pause(30);"))
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler
    assert crosscheck(*CALL)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_starts_its_own_octave():
    def child():
        agrees = crosscheck(*CALL).agrees
        _session._close()
        assert agrees

    pid = _session.call_octave("getpid", results=1)
    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    with _session._lock:
        process.start()
    process.join(60)
    assert process.exitcode == 0
    assert _session.call_octave("getpid", results=1) == pid


def test_a_file_as_the_reference(tmp_path, monkeypatch):
    assert crosscheck(*CALL, reference="signal")
    fit = "[b, a] = ref_invfreq(false, true, varargin{:}, [], [], 0, true);"
    write_function(tmp_path, "sibling", f"[b, a] = butter(2, 0.5); {fit}")
    file = write_function(tmp_path, "invfreqz", "[b, a] = sibling(varargin{:});")
    check = crosscheck(*CALL, reference=file)
    assert (check.agrees, check.reference) == (True, str(file))

    write_function(tmp_path, "invfreqz", "[b, a] = sibling(varargin{:}); b = 2 * b;")
    monkeypatch.chdir(tmp_path)
    check = crosscheck(*CALL, reference="invfreqz.m")
    assert check.difference == pytest.approx(1)
    assert check.reason.startswith(f"unexplained: {file}")
    assert crosscheck(*CALL, reference="signal")


@pytest.mark.parametrize(
    ("body", "match"), [("error('my message');", "my message"), ("b = 'text'; a = [];", "text")]
)
def test_a_file_that_fails(tmp_path, body, match):
    with pytest.raises(OctaveError, match=match):
        crosscheck(*CALL, reference=write_function(tmp_path, "mine", body))


@pytest.mark.parametrize(
    ("call", "options", "rows"),
    [
        (("invfreqz", H[None], W, 2, 2), {}, [1, 64, 1, 1]),
        (("invfreqs", H, W, 2), {"na": 2, "tol": 1, "complex": True}, [64, 64, 1, 1, 1, 0, 0, 1]),
        (("invfreqz", H, W, "complex", 2, 2, W, None), {}, [64, 64, 1, 1, 1, 64]),
        (("stmcb", Y, 2, 2), {"x": X}, [300, 300, 1, 1]),
        (("stmcb", Y, X, 2, 2), {"ai": [1, 0.5]}, [300, 300, 1, 1, 0, 2]),
        (("stmcb",), {"y": Y, "x": X, "nb": 2, "na": 2}, [300, 300, 1, 1]),
        (("yulewalk", 2), {"m": [1, 0], "f": [[0, 1]]}, [1, 1, 2]),
    ],
)
def test_a_file_gets_matlabs_form_of_the_call(tmp_path, call, options, rows):
    file = write_function(tmp_path, "shapes", "b = cellfun(@rows, varargin); a = 1;")
    assert_array_equal(crosscheck(*call, **options, reference=file).theirs[0], np.array(rows))
