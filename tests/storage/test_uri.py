"""Paths of Windows, which pathlib can take apart on any system."""

from pathlib import PureWindowsPath

import pytest

from distflow.storage import uri
from distflow.storage.uri import Uri


class WindowsPath(PureWindowsPath):
    def absolute(self):
        return "Z:\\work" / self


@pytest.mark.parametrize(
    ("given", "steps"),
    [
        (r"table\day=1", ["Z:/work/table/day=1", "Z:/work/table", "Z:/work", "Z:/", "Z:/"]),
        (r"C:\a_net.tntp", ["C:/a_net.tntp", "C:/"]),
        (r"\\host\share\table\data", ["//host/share/table/data", "//host/share/table", "//host/share"]),
    ],
)
def test_names_and_parents_on_windows(monkeypatch, given, steps):
    monkeypatch.setattr(uri, "Path", WindowsPath)
    place = Uri.of(given)
    assert place.name == steps[0].rpartition("/")[2]
    assert (place.parent / "b")._path == steps[1].rstrip("/") + "/b"
    for step in steps:
        assert place._path == step
        place = place.parent


def test_a_question_mark_in_a_local_path_starts_no_query():
    assert Uri.of("/why?/table/data").parent._path == "/why?/table"
