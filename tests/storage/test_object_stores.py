"""Instances, results and checkpoints in S3 and GCS."""

import itertools
import time

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import distflow
from distflow.storage.manifests import MANIFEST
from distflow.storage.object_stores import check_stored, replacing_stored, whole
from distflow.storage.uri import Uri
from tests.support.oracle import random_tables
from tests.support.thread_workers import assert_same_result


@pytest.fixture(params=["s3", "gcs"])
def store(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def instance():
    return distflow.Instance(**random_tables(1, nodes=20, pairs=60, plain=True))


@pytest.fixture(scope="module")
def results(instance):
    return distflow.solve(instance, "concurrent"), distflow.solve(instance, "concurrent", paths=False, time_limit=0)


def broken(*_):
    raise OSError("the network is down")


def test_a_table_in_parts_is_found_in_a_folder_that_nothing_marks(store, tmp_path):
    (tmp_path / "edges.csv").write_text("tail,head,capacity,cost\na,b,9,1\nb,c,9,1\na,c,9,5\n")
    (tmp_path / "demands.csv").write_text("source,sink,demand\na,c,1\n")
    (tmp_path / "nodes.parquet").mkdir()
    pq.write_table(pa.table({"node": ["b"], "through": [False]}), tmp_path / "nodes.parquet/part-0.parquet")
    Uri.of(tmp_path).copy_to(Uri.of(store("zones")))
    assert Uri.of(store("zones")).names() == ["demands.csv", "edges.csv", "nodes.parquet"]
    assert distflow.solve(store("zones"), "min-cost").objective == pytest.approx(5)


def test_a_result_replaces_only_a_result(store, instance, results, monkeypatch):
    (first, second), out = results, store("replaced")
    first.write(out, csv=True)
    assert (Uri.of(out) / "edges.csv").is_file()
    with monkeypatch.context() as patch:
        patch.setattr("distflow.storage.results.write_parquet", broken)
        with pytest.raises(distflow.DistflowError, match="was not written: the network is down"):
            second.write(out)
    assert_same_result(distflow.read_result(out), first)
    with monkeypatch.context() as patch:
        patch.setattr(Uri, "copy_to", broken)
        with pytest.raises(distflow.DistflowError, match=r"is whole in .*draft.*, but was not copied into place"):
            second.write(out)
    assert_same_result(distflow.read_result(out), second)
    first.write(out)
    assert distflow.verify(instance, out)
    assert [name for name in Uri.of(out).files() if name.startswith(".")] == [MANIFEST]

    (Uri.of(out) / "notes.txt").write_bytes(b"mine")
    with pytest.raises(distflow.InputError, match=r"notes\.txt is not part of a distflow result"):
        distflow.solve(instance, "concurrent", out=out)


def test_at_every_step_a_reader_finds_the_old_files_or_the_new(gcs, monkeypatch):
    folder, seen = Uri.of(gcs("steps")), []
    old, new = {"seal": b"1", "parts/a": b"old", "parts/b": b"gone"}, {"seal": b"2", "parts/a": b"new"}

    def write(files):
        with replacing_stored(folder, "result", 1, "seal") as draft:
            for name, content in files.items():
                (draft / name).write_bytes(content)

    def then_look(step):
        def watched(*args):
            step(*args)
            place = whole(folder)
            seen.append({name: (place / name).read_bytes() for name in place.files() if name[0] != "."})

        return watched

    write(old)
    for step in ("write_bytes", "remove", "copy_to"):
        monkeypatch.setattr(Uri, step, then_look(getattr(Uri, step)))
    write(new)
    assert [files for files, _ in itertools.groupby(seen)] == [old, new]


def test_a_file_that_is_too_large_for_s3_to_copy(s3, results, monkeypatch):
    from moto.s3.exceptions import S3ClientError
    from moto.s3.models import S3Backend

    refused = []

    def refuse(_, source, *__, **___):
        refused.append(source.name)
        raise S3ClientError("InvalidRequest", "The copy source is larger than the maximum allowable size")

    results[1].write(s3("large"))
    monkeypatch.setattr(S3Backend, "copy_object", refuse)
    results[0].write(s3("large"))
    assert refused
    assert whole(Uri.of(s3("large"))) == Uri.of(s3("large"))
    assert_same_result(distflow.read_result(s3("large")), results[0])


def test_a_checkpoint_goes_on_and_keeps_no_old_states(store, instance):
    saved = store("saved")
    for rounds in (1, 2, 3):
        distflow.solve(instance, "concurrent", checkpoint=saved, callback=lambda now, at=rounds: now.round == at)
    result = distflow.solve(instance, "concurrent", checkpoint=saved)
    assert (result.status, result.resumed_from_round) == ("optimal", 3)
    assert distflow.verify(instance, result)
    assert len({name.partition("/")[0] for name in Uri.of(saved).files()} - {"checkpoint.json"}) <= 2


@pytest.mark.parametrize("name", ["small", "large"])
def test_an_edit_that_keeps_the_size_is_not_replaced(s3, name, monkeypatch):
    folder = Uri.of(s3(f"edited-{name}"))
    monkeypatch.setattr("distflow.storage.manifests.LONGEST_DOWNLOAD", 4)
    for _ in range(2):
        with replacing_stored(folder, "result", 1, "small") as draft:
            (draft / "small").write_bytes(b"1234")
            (draft / "large").write_bytes(b"12345")
    time.sleep(1.01 * (name == "large"))  # S3 tells the time in whole seconds.
    (folder / name).write_bytes((folder / name).read_bytes()[::-1])
    with pytest.raises(distflow.InputError, match=f"{name} has changed"):
        check_stored(folder, "result")


def test_the_next_write_removes_an_unfinished_draft_and_keeps_hidden_files(store, results):
    folder = Uri.of(store("unfinished"))
    (folder / ".mine").write_bytes(b"mine")
    overtaken = pytest.raises(distflow.DistflowError, match="another write to this folder has begun")
    with overtaken, replacing_stored(folder, "result", 1, "seal") as draft:
        (draft / "first").write_bytes(b"1")
        results[1].write(folder)
        assert [name for name in folder.files() if name.startswith(".")] == [MANIFEST, ".mine"]
        (draft / "seal").write_bytes(b"2")
    assert_same_result(distflow.read_result(folder), results[1])


def test_of_two_solves_on_one_checkpoint_the_first_to_save_keeps_it(s3, instance, caplog):
    def overtake(_):
        distflow.solve(instance, "concurrent", checkpoint=s3("shared"), callback=lambda now: now.round == 2)
        return True

    assert distflow.solve(instance, "concurrent", checkpoint=s3("shared"), callback=overtake).rounds == 1
    assert "another solve is saving there" in caplog.text
    result = distflow.solve(instance, "concurrent", checkpoint=s3("shared"))
    assert (result.status, result.resumed_from_round) == ("optimal", 2)
