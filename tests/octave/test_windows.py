"""The session under an imitation of Windows, taken from the sources of CPython and metakernel."""

import os
import shlex
import subprocess
from types import SimpleNamespace

import pytest

from invfreqpy.octave import _session, crosscheck

from ..helpers import write_function

pytestmark = [pytest.mark.octave, pytest.mark.skipif(os.name == "nt", reason="is an imitation")]

CALL = "prony", [1, 0.5, 0.3, 0.1], 1, 1
#: What the worker's Python runs first.
SITE = """
import os, types
import metakernel.pexpect as chain
from pexpect.popen_spawn import PopenSpawn

# There are no terminals, so Octave gets pipes, and its command is split with posix=False.
chain.pty, chain.PopenSpawn = None, PopenSpawn
chain.os = types.SimpleNamespace(**{**vars(os), "name": "nt"})
# Any signal ends a process at once.
PopenSpawn.kill = lambda self, signal: self.proc.kill()

def rmdir(path, *, dir_fd=None, remove=os.rmdir):
    if os.path.samestat(os.stat(path, dir_fd=dir_fd), os.stat(".")):
        raise PermissionError("The folder is in use.")
    remove(path, dir_fd=dir_fd)

os.rmdir = rmdir
os.access = lambda path, mode, real=os.access, **k: path != "/dev/shm" and real(path, mode, **k)
"""


@pytest.fixture
def temporary_folder(tmp_path, monkeypatch):
    """Imitate Windows, and give the folder in which the session keeps its files."""
    (tmp_path / "sitecustomize.py").write_text(SITE)
    (folder := tmp_path / "temp").mkdir()
    _session._close()
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(_session, "os", SimpleNamespace(**{**vars(os), "name": "nt"}))
    monkeypatch.setattr(subprocess.Popen, "terminate", subprocess.Popen.kill)
    yield folder
    _session._close()


def test_an_octave_under_program_files(temporary_folder, tmp_path, monkeypatch):
    (program := tmp_path / "Program Files" / "octave-cli").parent.mkdir()
    program.write_text(f'#!/bin/sh\nexec {_session._octave_command()} "$@"\n')
    program.chmod(0o755)
    monkeypatch.setenv("OCTAVE_EXECUTABLE", str(program))
    assert crosscheck(*CALL)


def test_a_command_with_backslashes_and_options(tmp_path, monkeypatch):
    (program := tmp_path / "octave-cli").touch(0o755)
    monkeypatch.setattr(_session, "os", SimpleNamespace(**{**vars(os), "sep": "\\"}))
    monkeypatch.setenv("OCTAVE_EXECUTABLE", str(program).replace("/", "\\") + " --norc")
    assert shlex.split(_session._octave_command()) == [str(program), "--norc"]


@pytest.mark.parametrize("ending", ["exit", "timeout"])
def test_nothing_is_left_behind(temporary_folder, tmp_path, ending):
    pid = int(_session.call_octave("getpid", results=1)[0].item())
    worker = _session._workers[os.getpid()]
    assert list(temporary_folder.iterdir())
    if ending == "exit":
        _session._close()
    else:
        file = write_function(tmp_path, "slow", "tic; while toc < 30, end")
        with pytest.raises(TimeoutError):
            crosscheck(*CALL, reference=file, timeout=1)
    assert not list(temporary_folder.iterdir())
    assert worker.returncode == 0
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)
