"""crosscheck leaves the user's Octave alone, and runs the user's file only when asked to."""

import multiprocessing
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from invfreqpy.octave import OctaveError, OctaveUnavailableError, _session, crosscheck
from matlab_reference.cases import CASES

from ..helpers import ROOT, write_function

pytestmark = pytest.mark.octave

H, W = CASES["invfreqz_direct"].args[:2]
CALL = "invfreqz", H, W, 4, 4
Y, X = CASES["stmcb_two_signals"].args[:2]
FIT = "[b, a] = ref_invfreq(false, true, varargin{:}, [], [], 0, true);"
posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX file names and a shell")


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
    with _session._locks[os.getpid()]:
        process.start()
    process.join(60)
    assert process.exitcode == 0
    assert _session.call_octave("getpid", results=1) == pid


def test_a_file_as_the_reference(tmp_path, monkeypatch):
    assert crosscheck(*CALL, reference="signal")
    write_function(tmp_path, "sibling", f"[b, a] = butter(2, 0.5); {FIT}")
    file = write_function(tmp_path, "invfreqz", "[b, a] = sibling(varargin{:});")
    check = crosscheck(*CALL, reference=file)
    assert (check.agrees, check.reference) == (True, str(file))

    write_function(tmp_path, "invfreqz", "[b, a] = sibling(varargin{:}); b = 2 * b;")
    monkeypatch.chdir(tmp_path)
    check = crosscheck(*CALL, reference="invfreqz.m")
    assert check.difference == pytest.approx(1)
    assert check.reason.startswith(f"unexplained: {file}")
    assert crosscheck(*CALL, reference="signal")


@posix
@pytest.mark.parametrize("name", ["Müller", "日本語", "run 12:30", 'it\'s "new"', "[1] 5% a\\n*"])
def test_the_named_file_runs_in_any_folder(tmp_path, name):
    (folder := tmp_path / name).mkdir()
    write_function(folder, "sibling", FIT)
    file = write_function(folder, "invfreqz", "[b, a] = sibling(varargin{:}); b = 2 * b;")
    check = crosscheck(*CALL, reference=file)
    assert (check.agrees, check.known_fault) == (False, False)
    assert check.difference == pytest.approx(1)
    assert crosscheck(*CALL, reference=write_function(folder, "invfreqz", FIT))
    write_function(folder, "invfreqz", "error('%s ß', fileparts(mfilename('fullpath')));")
    with pytest.raises(OctaveError, match=re.escape(f"{file}: {folder} ß")):
        crosscheck(*CALL, reference=file)


def test_the_manuals_regression_test(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "octave.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(import pytest.*?)```", page, re.S)[1], names)
    test = names["test_the_port_matches_the_original"]
    (folder := tmp_path / "legacy").mkdir()
    monkeypatch.chdir(tmp_path)
    write_function(folder, "my_prony", "[b, a] = ref_prony(varargin{:});")
    for order in 2, 4, 6:
        test(order, 0.3)
    write_function(folder, "my_prony", "[a, b] = ref_prony(varargin{:});")
    with pytest.raises(AssertionError, match="swapped"):
        test(4, 0.6)


def test_a_file_that_octave_would_pass_over_is_refused(tmp_path):
    file = write_function(tmp_path, "invfreqz", "b = 1; a = 1;")
    (tmp_path / "@double").mkdir()
    write_function(tmp_path / "@double", "invfreqz", FIT)
    with pytest.raises(OctaveError, match="in place of this file"):
        crosscheck(*CALL, reference=file)
    with pytest.raises(OctaveError, match=r"signal.*invfreqs\.m\) in place of this file"):
        _session.call_octave(tmp_path / "invfreqs.m", H, W, 4, 4)  # As if the path had been cut.
    with pytest.raises(OctaveError, match=r"cannot name a function\. Rename the file"):
        crosscheck(*CALL, reference=file.rename(tmp_path / "old-invfreqz.m"))


@pytest.mark.parametrize("name", ["path", "cd", "clear", "builtin"])
def test_a_file_that_hides_a_function_of_octaves_costs_at_most_one_call(tmp_path, name):
    def state():
        return [_session.call_octave(each, results=1) for each in ("path", "pwd")]

    elsewhere = write_function(tmp_path, "good", FIT)
    assert crosscheck(*CALL, reference=elsewhere)
    before = state()
    (folder := tmp_path / "legacy").mkdir()
    (folder / f"{name}.m").write_text("x = 1;\n")
    if name in ("path", "cd"):
        assert crosscheck(*CALL, reference=write_function(folder, "mine", FIT))
    with pytest.raises(OctaveError, match=rf"{name}\.m beside it hides.*renaming"):
        crosscheck(*CALL, reference=write_function(folder, "mine", f"{name}('x'); {FIT}"))
    assert state() == before
    assert crosscheck(*CALL, reference=elsewhere)


@pytest.mark.parametrize(
    ("call", "fault"),
    [
        (("invfreqz", H, W, 3, 4), "differ by one"),
        (("invfreqz", H, W, 4, 4, W), "ignores weights"),
        (("invfreqz", H, W, 2, 2, [], 30), "ignores iter"),
        (("invfreqs", *CASES["invfreqs_direct"].args), "fixes a(end)"),
    ],
)
@pytest.mark.parametrize("first", ["", "[0, varargin{1}];"], ids=["columns", "rows"])
def test_a_file_that_calls_the_signal_package_shares_its_faults(tmp_path, call, fault, first):
    body = f"{first} [b, a] = {call[0]}(varargin{{:}});"
    check = crosscheck(*call, reference=write_function(tmp_path, "mine", body))
    assert (check.agrees, check.known_fault) == (False, True)
    assert fault in check.reason


@pytest.mark.parametrize(
    "body", ["[b, a] = invfreqz(varargin{:}); b = 2 * b;", f"varargin(5) = []; {FIT}"]
)
def test_a_files_own_mistake_is_not_blamed_on_the_signal_package(tmp_path, body):
    check = crosscheck(*CALL, W, reference=write_function(tmp_path, "mine", body))
    assert check.reason.startswith("unexplained")


@posix
def test_awkward_places_to_be_installed_in_and_to_run_from(tmp_path):
    site, cwd = tmp_path / "Müller 日本語 12:30", tmp_path / 'it\'s "here"'
    shutil.copytree(ROOT / "invfreqpy", site / "invfreqpy")
    functions = site / "invfreqpy" / "octave" / "functions"
    shutil.copytree(ROOT / "matlab_reference" / "functions", functions)
    cwd.mkdir()
    (cwd / "octave-workspace").write_text("mine")
    write_function(cwd, "endless", "disp(1); while true, end")
    script = f"""if True:
        import sys; sys.path.insert(0, {str(site)!r})
        from invfreqpy import octave
        assert octave.__file__.startswith(sys.path[0])
        call = "prony", [1, 0.5, 0.3, 0.1], 1, 1
        print(octave.crosscheck(*call).agrees, *octave._session.call_octave("getpid", results=1)[0])
        try:
            octave.crosscheck(*call, reference="endless.m", timeout=1)
        except TimeoutError:
            print(octave.crosscheck(*call).agrees)
    """
    command = [sys.executable, "-W", "error", "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=200)
    assert done.stderr == ""
    before, pid, after = done.stdout.split()
    assert before == after == "True"
    assert sorted(os.listdir(cwd)) == ["endless.m", "octave-workspace"]
    assert (cwd / "octave-workspace").read_text() == "mine"
    with pytest.raises(ProcessLookupError):
        os.kill(int(float(pid)), 0)


@posix
@pytest.mark.parametrize(
    ("variable", "form"),
    [
        ("OCTAVE", "my tools/run"),
        ("OCTAVE_EXECUTABLE", "{}"),
        pytest.param("OCTAVE_EXECUTABLE", "sh '{}'", marks=pytest.mark.sweep),
    ],
)
def test_the_octave_that_the_environment_names(tmp_path, monkeypatch, variable, form):
    (wrapper := tmp_path / "my tools" / "run").parent.mkdir()
    mark = shlex.quote(str(tmp_path))
    wrapper.write_text(f'#!/bin/sh\nMARK={mark} exec {_session._octave_command()} "$@"\n')
    wrapper.chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("OCTAVE_EXECUTABLE", raising=False)
    monkeypatch.setenv(variable, form.format(wrapper))
    assert crosscheck(*CALL)
    assert _session.call_octave("getenv", "MARK", results=1) == (str(tmp_path),)


@posix
@pytest.mark.sweep
def test_an_octave_that_does_not_start(monkeypatch):
    monkeypatch.setenv("OCTAVE_EXECUTABLE", "false")
    with pytest.raises(OctaveUnavailableError, match=r"did not start.*valid octave"):
        crosscheck(*CALL)


@pytest.mark.parametrize(
    ("mistake", "named"),
    [
        ("b(2) = NaN;", "NaN in b"),
        ("a(1) = NaN;", "NaN in a"),
        ("a(3) = Inf;", "infinity in a"),
        ("a = a(2:end);", "a with the wrong length: 4 values, not 5"),
        ("b(end+1) = 0;", "b with the wrong length: 4 values, not 3"),
        ("[b, a] = deal(a, b);", "swapped"),
        ("a(1) = 0;", "0 for the coefficient of a"),
        ("a(2) = 0;", "more than rounding"),
    ],
)
def test_a_wrong_result_is_named(tmp_path, mistake, named):
    file = write_function(tmp_path, "mine", FIT + mistake)
    check = crosscheck("invfreqz", H, W, 2, 4, reference=file)
    assert (check.agrees, check.known_fault) == (False, False)
    assert check.reason.startswith(f"unexplained: {file}")
    assert named in check.reason


def test_swapped_outputs_of_equal_length_with_a_delay(tmp_path):
    file = write_function(tmp_path, "mine", "b = [1, -0.5]; a = [0, 1];")
    assert "swapped" in crosscheck("prony", [0, 1, 0.5, 0.25], 1, 1, reference=file).reason


@pytest.mark.parametrize("use", ["[0, h](2:end)", "(h .* ones(1, 64))(1, :)", "[0; h](2:end)"])
def test_a_file_may_expect_rows_or_columns(tmp_path, use):
    body = f"clear -global; h = varargin{{1}}; varargin{{1}} = {use}; {FIT}"
    assert crosscheck(*CALL, reference=write_function(tmp_path, "mine", body))


def test_a_file_that_needs_a_row_and_a_column(tmp_path):
    file = write_function(tmp_path, "mine", f"[0, varargin{{1}}]; [0; varargin{{2}}]; {FIT}")
    with pytest.raises(OctaveError, match=r"h\[None\] is a row"):
        crosscheck(*CALL, reference=file)
    assert crosscheck("invfreqz", H[None], W, 4, 4, reference=file)


@pytest.mark.parametrize("plot", ["figure; plot(b);", "freqz(b, a);"])
def test_a_file_that_plots_runs_or_is_told_what_to_change(tmp_path, plot):
    try:
        outcome = crosscheck(*CALL, reference=write_function(tmp_path, "mine", FIT + plot)).agrees
    except OctaveError as error:
        outcome = 'Put the plotting under "if nargout == 0"' in str(error)
    assert outcome
    body = f"{FIT} if nargout == 0, {plot} end"
    assert crosscheck(*CALL, reference=write_function(tmp_path, "mine", body))


@pytest.mark.parametrize(
    ("body", "match"),
    [
        ("error('my message');", "my message"),
        ("error('ok');", "ok"),
        ("b = 'text'; a = [];", "1x4 char as b"),
        ("b = 1; a = {1};", "1x1 cell as a"),
        pytest.param("exit;", "Remove any call of exit", marks=pytest.mark.sweep),
        pytest.param("b = input('b? ');", "exit, input or", marks=pytest.mark.sweep),
    ],
)
def test_a_file_that_fails(tmp_path, body, match):
    with pytest.raises(OctaveError, match=match):
        crosscheck(*CALL, reference=write_function(tmp_path, "mine", body))
    assert crosscheck(*CALL)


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
        (("yulewalk", 2, [0, 1], [1, 0]), {"lap": 4}, [1, 2, 2, 0, 1]),
    ],
)
def test_a_file_gets_matlabs_form_of_the_call(tmp_path, call, options, rows):
    file = write_function(tmp_path, "shapes", "b = cellfun(@rows, varargin); a = 1;")
    assert_array_equal(crosscheck(*call, **options, reference=file).theirs[0], np.array(rows))
