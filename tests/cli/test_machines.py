"""The command where a machine lacks something: Ray, Unix's sockets, Unicode, or room on the disk."""

import errno
import io
import logging
import sys

import pytest

from distflow.cli.progress import showing_progress
from distflow.cli.starting import print_any_text
from distflow.model.notices import assume, notify
from tests.support.folders import CASES

SOLVE = ("solve", CASES / "over-capacity", "--problem", "concurrent")


@pytest.mark.parametrize("flag", ["--workers=3", "--address=auto"])
@pytest.mark.parametrize("lack", ["Linux or macOS", "the package ray"])
def test_workers_are_refused_plainly(run, monkeypatch, flag, lack):
    assert run(*SOLVE).status == 0  # So that nothing is first imported as if on Windows.
    if lack == "Linux or macOS":
        monkeypatch.setattr(sys, "platform", "win32")
    else:
        monkeypatch.setitem(sys.modules, "ray", None)
    done = run(*SOLVE, flag)
    assert done.status == 2
    assert f"error: {flag.partition('=')[0]} needs {lack}" in done.err


def test_quiet_shows_a_checkpoint_that_was_not_saved(run, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr("distflow.storage.checkpoints.fill", full)
    done = run(*SOLVE, "--checkpoint", "saved", "--time-limit", 0, "--gap", 1e-12, "--quiet")
    assert done.err == "saved: not saved, and the checkpoint is as it was: No space left on device.\n"


def test_quiet_shows_what_was_assumed_and_no_progress(capsys, caplog):
    with caplog.at_level(logging.INFO), showing_progress(1e-4, quiet=True):
        notify("Starting.")
        assume("Lengths are in metres.")
    assert capsys.readouterr().err == "Lengths are in metres.\n"


def test_a_code_page_gets_the_letters_that_it_lacks_as_escapes(monkeypatch):
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
    print_any_text()
    print("Łódź", end="", flush=True)
    assert pipe.buffer.getvalue().decode("cp1252") == r"\u0141ód\u017a"
