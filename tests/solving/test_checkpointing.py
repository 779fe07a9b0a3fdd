"""Checkpoints, and lost workers, for every method."""

import errno
import json
import os
import shutil

import pyarrow as pa
import pytest

import distflow
from distflow.model.settings import Settings
from distflow.results import shard_files
from distflow.runtime import actor_pool
from distflow.solving import checkpointing, methods
from distflow.storage.checkpoints import fingerprint
from tests.support.every_solver import ROWS, each_of, example
from tests.support.folders import STORED
from tests.support.oracle import random_tables
from tests.support.thread_workers import ThreadWorkers, assert_same_result, on_requests


def pairs(seed=2):
    return distflow.Instance(**random_tables(seed, nodes=20, pairs=40, plain=True))


def until(number):
    return lambda progress: progress.round >= number


WITHOUT_SHARDS = {"push-relabel", "simplex"}
"""These run in the driver alone, so a worker has nothing of theirs to lose."""


@each_of([row for row in ROWS if row.solver.method not in (*WITHOUT_SHARDS, "ecmp")])  # It makes only one call.
def test_lost_workers_change_nothing(row, monkeypatch):
    instance, problem, options = example(row)
    options |= {"shards": 3, "callback": until(6)}
    expected = distflow.solve(instance, problem, threads=1, **options)
    monkeypatch.setattr(actor_pool, "JOURNAL_BYTES", 1)  # A snapshot before every call.
    last = 21 if "dantzig_wolfe" in row.solver.module else 31  # It makes one call in a round.
    ThreadWorkers(on_requests(3, 14, last)).install(monkeypatch)
    result = distflow.solve(instance, problem, workers=2, **options)
    assert result.lost_workers == 3
    assert_same_result(result, expected)
    assert distflow.verify(instance, result)


@each_of([row for row in ROWS if row.solver.method in WITHOUT_SHARDS])
def test_a_method_without_shards_asks_nothing_of_the_workers(row, monkeypatch):
    instance, problem, options = example(row)
    requests = []
    ThreadWorkers(lambda *asked: requests.append(asked)).install(monkeypatch)
    assert_same_result(
        distflow.solve(instance, problem, workers=2, **options), distflow.solve(instance, problem, **options)
    )
    assert not requests


@each_of(ROWS)
def test_saving_changes_nothing_and_a_resumed_solve_is_never_worse(row, tmp_path, monkeypatch):
    instance, problem, options = example(row)
    expected = distflow.solve(instance, problem, shards=2, callback=until(5), **options)
    monkeypatch.setattr(checkpointing.Checkpointing, "save_if_due", lambda self, record: record())
    first = distflow.solve(instance, problem, shards=2, callback=until(5), checkpoint=tmp_path, **options)
    assert_same_result(first, expected)
    second = distflow.solve(instance, problem, shards=3, time_limit=0, checkpoint=tmp_path, **options)
    if first.status == "stopped":
        settings = Settings(problem, budget=options.get("budget"))
        assert checkpointing.rank_of(second.summary, settings) <= checkpointing.rank_of(first.summary, settings)
        assert second.history["round"].to_pylist() == list(range(1, first.rounds + 2))
    assert distflow.verify(instance, second)


def stepwise(instance, problem, folder, stops, **options):
    """The result of a solve that is stopped after each of these rounds."""
    for stop in stops:
        result = distflow.solve(instance, problem, checkpoint=folder, callback=until(stop), **options)
        if result.stop_reason != "callback":
            break
    return result


def figures(result):
    return result.history.drop_columns("seconds").to_pylist()


WHOLE = {"gradient-projection", "multipliers", "potential", "column-generation", "garg-konemann"}
WHOLE |= {"gk-budget", "nesterov", "nesterov-pl"}


@each_of(ROWS)
def test_a_run_that_is_saved_whole_goes_on_as_if_never_stopped(row, tmp_path):
    instance, problem, options = example(row)
    options |= {"shards": 2, "gap": 1e-7}
    distflow.solve(instance, problem, checkpoint=tmp_path / "trial", time_limit=0, **options)
    if not list(tmp_path.glob("trial/run-*")):
        assert row.solver.method not in WHOLE or row.solver.module in ("dantzig_wolfe.linear", "column_generation.arcs")
        return
    expected = distflow.solve(instance, problem, callback=until(7), **options)
    assert figures(stepwise(instance, problem, tmp_path / "saved", (1, 3, 4, 7), **options)) == figures(expected)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "multipliers"},
        {"method": "potential"},
        {"method": "potential", "theory": True},
        {"method": "nesterov-pl"},
        {"method": "nesterov-pl", "theory": True},
        {"method": "garg-konemann", "integer": True},
        {"method": "garg-konemann", "integer": True, "randomized_rounding": True},
        {"method": "garg-konemann", "theory": True, "gap": 0.3},
    ],
    ids=str,
)
def test_max_flow_goes_on_from_any_round(options, tmp_path):
    instance, options = distflow.Instance(**random_tables(3, load=3.0)), {"gap": 1e-7, "shards": 1, **options}
    expected = distflow.solve(instance, "max-flow", callback=until(9), **options)
    assert expected.rounds > 3
    assert figures(stepwise(instance, "max-flow", tmp_path, range(1, 10), **options)) == figures(expected)


def test_auto_goes_on_with_the_method_that_it_had_turned_to(tmp_path, monkeypatch):
    monkeypatch.setattr(methods, "SMALL_PATIENCE", 1)
    expected = distflow.solve(pairs(), "concurrent", gap=1e-9)
    result = stepwise(pairs(), "concurrent", tmp_path, range(1, 100), gap=1e-9)
    assert result.summary["methods_run"] == expected.summary["methods_run"] == ["multipliers", "column-generation"]
    assert result.status == "optimal" and distflow.verify(pairs(), result)


def test_auto_keeps_the_method_of_a_checkpoint_when_its_rule_has_changed(saved, monkeypatch):
    monkeypatch.setattr(methods, "_suits_potential", lambda *_: True)
    result = distflow.solve(pairs(), "concurrent", checkpoint=saved)
    assert (result.status, result.method, result.resumed_from_round) == ("optimal", "multipliers", 3)


def test_a_state_moves_to_workers_and_outlives_one(tmp_path, monkeypatch):
    options = {"method": "potential", "shards": 3}
    expected = distflow.solve(pairs(), "concurrent", **options)
    distflow.solve(pairs(), "concurrent", checkpoint=tmp_path, callback=until(2), **options)
    ThreadWorkers(on_requests(20)).install(monkeypatch)
    monkeypatch.setattr(shard_files, "_write_if_marked", lambda *_: False)
    result = stepwise(pairs(), "concurrent", tmp_path, (4, 10**6), workers=2, **options)
    assert_same_result(result, expected)


@pytest.mark.parametrize(("options", "cause"), [({"shards": 7}, "with --shards"), ({"gap": 1e-6}, "with --gap 0.0001")])
def test_under_other_conditions_the_result_is_the_start(saved, caplog, options, cause):
    with caplog.at_level("INFO", "distflow"):
        result = distflow.solve(pairs(), "concurrent", checkpoint=saved, **options)
    assert cause in caplog.text
    assert (result.status, result.resumed_from_round) == ("optimal", 3)


def test_giving_up_returns_the_best_result_and_says_why(monkeypatch):
    ThreadWorkers(on_requests(40, 50, 60, 70, 80)).install(monkeypatch)
    result = distflow.solve(pairs(), "concurrent", workers=2, gap=1e-9)
    assert (result.status, result.stop_reason, result.lost_workers) == ("stopped", "workers-lost", 5)
    assert "Gave up after losing 5 workers" in result.message
    assert distflow.verify(pairs(), result)


def test_saves_come_at_intervals_and_old_ones_go(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpointing, "FIRST_SECONDS", 0)
    monkeypatch.setattr(checkpointing, "LONGEST_SECONDS", 0)
    monkeypatch.setattr(checkpointing, "SAVING_SHARE", float("inf"))

    def crash(progress):
        if progress.round == 6:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        distflow.solve(pairs(), "concurrent", gap=1e-9, checkpoint=tmp_path, callback=crash)
    assert len(list(tmp_path.iterdir())) <= 4
    result = distflow.solve(pairs(), "concurrent", checkpoint=tmp_path)
    assert (result.status, result.resumed_from_round) == ("optimal", 5)
    assert distflow.verify(pairs(), result)


@pytest.fixture
def saved(tmp_path):
    distflow.solve(pairs(), "concurrent", checkpoint=tmp_path / "saved", callback=until(3), out=tmp_path / "result")
    return tmp_path / "saved"


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    ("seed", "options", "cause"),
    [
        (3, {}, "of another instance"),
        (2, {"problem": "max-flow"}, "--problem concurrent, not max-flow"),
        (2, {"method": "nesterov"}, "--method multipliers, not nesterov"),
    ],
)
def test_a_checkpoint_of_something_else_is_refused(saved, seed, options, cause):
    before = contents(saved)
    with pytest.raises(distflow.InputError, match=f"{saved}: .*{cause}"):
        distflow.solve(pairs(seed), checkpoint=saved, **{"problem": "concurrent", **options})
    assert contents(saved) == before


def test_damage_to_any_file_is_refused_by_name(saved):
    for file, content in contents(saved).items():
        middle = 0 if file.name == "checkpoint.json" else len(content) // 2
        flipped = content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]
        for damaged in (content[:-9], flipped, None):
            file.unlink() if damaged is None else file.write_bytes(damaged)
            with pytest.raises(distflow.InputError, match=f"{saved}: the checkpoint is damaged: .*{file.name}"):
                distflow.solve(pairs(), "concurrent", checkpoint=saved)
        file.write_bytes(content)


def test_other_refusals(saved, tmp_path):
    with pytest.raises(distflow.InputError, match="is not part of a distflow checkpoint"):
        distflow.solve(pairs(), "concurrent", checkpoint=tmp_path / "result")
    with pytest.raises(distflow.InputError, match="one within the other"):
        distflow.solve(pairs(), "concurrent", checkpoint=tmp_path / "new/saved", out=tmp_path / "new")
    (saved / "checkpoint.json").write_text(json.dumps({"format": 3}))
    with pytest.raises(distflow.InputError, match="from a later distflow"):
        distflow.solve(pairs(), "concurrent", checkpoint=saved)


@pytest.mark.parametrize("room", [1, 2, 3])
def test_a_full_disk_leaves_the_result_and_the_checkpoint_whole(saved, tmp_path, monkeypatch, caplog, room):
    before, calls = contents(tmp_path), []

    def fsync(_):
        calls.append(1)
        if len(calls) > 3 * room:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with caplog.at_level("INFO", "distflow"), pytest.raises(distflow.DistflowError, match="No space left"):
        distflow.solve(pairs(), "concurrent", gap=1e-9, checkpoint=saved, time_limit=0, out=tmp_path / "result")
    assert "the checkpoint is as it was" in caplog.text
    assert contents(tmp_path) == before


def test_the_fingerprint_follows_the_content_alone():
    def of(**demands):
        return fingerprint(distflow.Instance({"tail": ["a"], "head": ["b"], "capacity": [1]}, demands)._model)

    plain = {"source": ["ab", "c"], "sink": ["x", "y"], "demand": [1.0, 2.0]}
    assert of(**plain) == of(**{name: pa.chunked_array([[one], [two]]) for name, (one, two) in reversed(plain.items())})
    for change in ({"source": ["a", "bc"]}, {"demand": [2.0, 1.0]}, {"value": [1, 2]}):
        assert of(**plain) != of(**plain | change)


@pytest.mark.parametrize("version", [1, 2])
def test_a_checkpoint_of_an_earlier_release_still_opens(tmp_path, version):
    shutil.copytree(STORED / f"checkpoint-{version}", tmp_path / "saved")
    instance = STORED.parent / "cases/over-capacity"
    result = distflow.solve(instance, "concurrent", checkpoint=tmp_path / "saved")
    assert (result.status, result.resumed_from_round) == ("optimal", 1)
    assert distflow.verify(instance, result)
