"""A program written against any release keeps working: names, arguments and flags are added, never lost or moved."""

import copy
import json

import pytest

import distflow
from tests.support.folders import CASES, STORED
from tests.support.surface import surface

RELEASES = {file.stem: json.loads(file.read_text()) for file in sorted(STORED.glob("surface-*.json"))}

CHANGED = {
    ("functions", "solve", "gap"): ["KEYWORD_ONLY", "None"],
    ("commands", "distflow solve", "--gap"): {"default": "None"},
    ("commands", "distflow submit", "--gap"): {"default": "None"},
}
"""Each has its upgrade step in CHANGELOG.md. An argument is given whole, and a flag by the facts that differ."""


@pytest.fixture(params=RELEASES)
def released(request):
    then = copy.deepcopy(RELEASES[request.param])
    for (kind, owner, name), now in CHANGED.items():
        if name in (entries := then[kind].get(owner, {})):
            entries[name] = entries[name] | now if kind == "commands" else now
    return then


@pytest.fixture(scope="module")
def present():
    return surface()


def positional(arguments):
    return [name for name, (kind, _) in arguments.items() if kind.startswith("POSITIONAL")]


def test_no_name_is_lost(released, present):
    assert set(released["names"]) <= set(present["names"])
    assert all(hasattr(distflow, name) for name in present["names"])
    for name, members in released["members"].items():
        assert set(members) <= set(present["members"][name]), name
    assert issubclass(distflow.InputError, distflow.DistflowError)


def test_arguments_keep_their_places_and_defaults(released, present):
    for function, then in released["functions"].items():
        now = present["functions"][function]
        assert {name: now.get(name) for name in then} == then, function
        assert positional(now)[: len(positional(then))] == positional(then), function
        assert not [name for name in now.keys() - then.keys() if now[name][1] == "required"], function


def test_flags_keep_their_defaults_and_choices(released, present):
    for command, then in released["commands"].items():
        now = present["commands"][command]
        assert then.keys() <= now.keys(), command
        for name, flag in then.items():
            assert now[name] | {"choices": None} == flag | {"choices": None}, (command, name)
            assert set(flag["choices"]) <= set(now[name]["choices"]), (command, name)
            assert flag["choices"] or not now[name]["choices"], (command, name)
        assert not [name for name in now.keys() - then.keys() if now[name]["required"]], command


def test_a_result_keeps_its_fields_and_columns():
    then, now = distflow.read_result(STORED / "result-1"), distflow.solve(STORED / "instance-1", "min-cost", threads=1)
    assert then.summary.keys() <= now.summary.keys()
    for table in ("edges", "demands", "paths", "history"):
        assert set(getattr(then, table).column_names) <= set(getattr(now, table).column_names), table


# 130, after Ctrl-C, needs a process of its own: see cli/test_solve.py. For `submit`, see runtime/test_cluster.py.
@pytest.mark.parametrize(
    ("status", "arguments"),
    [
        (0, ["--version"]),
        (0, ["solve", CASES / "zones", "--problem=min-cost"]),
        (0, ["verify", STORED / "instance-1", STORED / "result-1"]),
        (0, ["report", STORED / "result-1", "--out=report.html"]),
        (0, ["convert", CASES / "zones", "converted"]),
        (0, ["generate", "grid", "generated", "--nodes=9"]),
        (1, ["verify", CASES / "zones", STORED / "result-1"]),
        (2, ["no-such-command"]),
        (2, ["solve", CASES / "zones", "--no-such-flag"]),
        (2, ["solve", CASES / "negative-capacity", "--problem=concurrent"]),
        (2, ["verify", CASES / "zones", "missing"]),
        (2, ["report", "missing"]),
        (2, ["convert", "missing", "converted"]),
        (2, ["generate", "grid", "generated", "--nodes=1"]),
        (2, ["submit"]),
        (3, ["solve", CASES / "over-capacity", "--problem=min-cost"]),
        (3, ["solve", CASES / "negative-cycle-open", "--problem=min-cost"]),
        (4, ["solve", STORED / "instance-1", "--problem=concurrent", "--gap=1e-12", "--time-limit=0"]),
    ],
)
def test_exit_statuses(run, status, arguments):
    outcome = run(*arguments)
    assert outcome.status == status, outcome
