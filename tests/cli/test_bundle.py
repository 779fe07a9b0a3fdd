import io
import json
import random
import zipfile
from pathlib import PureWindowsPath

import pytest

import distflow
from distflow.cli import bundle
from distflow.cli.solve import solve
from tests.support.folders import ROOT

CASE = ROOT / "tests/cases/over-capacity"


def options(*arguments):
    return solve.make_context("solve", list(map(str, arguments))).params


def opened(given):
    archive = zipfile.ZipFile(io.BytesIO(bundle.bundle("job", solve, given)))
    return archive, json.loads(archive.read("order.json"))


def test_every_flag_arrives_as_it_was_given():
    flags = ["--gap=1e-7", "--no-paths", "--csv", "--theory", "--column", "tail=-a b; $(c)", "--column", "head='"]
    given = options("s3://key:secret@b/in", "--out", "s3://key:secret@b/out?region=x", "--checkpoint=/saved", *flags)
    _, order = opened(given)
    assert options(*order["arguments"]) == given
    assert order["out"] == "s3://b/out"
    assert options(*opened(options("s3://b/in"))[1]["arguments"]) == options("s3://b/in")


def test_local_inputs_travel_and_nothing_beside_them(tmp_path, monkeypatch):
    for name in ("edges.csv", "demands.csv"):
        (tmp_path / name).write_bytes((CASE / name).read_bytes())
    (tmp_path / "diary.txt").write_text("private")
    distflow.solve(CASE, "concurrent", out=tmp_path / "earlier")
    monkeypatch.chdir(tmp_path)
    archive, order = opened(options(".", "--warm-start", "earlier"))
    assert not any("diary" in name for name in archive.namelist())
    archive.extractall(tmp_path / "job")
    monkeypatch.chdir(tmp_path / "job")
    sent = options(*order["arguments"])
    assert distflow.verify(sent["instance"], sent["warm_start"])


def test_what_cannot_travel_is_refused():
    with pytest.raises(distflow.InputError, match="give a URI or an absolute path"):
        opened(options(CASE, "--checkpoint=saved"))
    with pytest.raises(distflow.InputError, match="absent: no such file"):
        opened(options("absent"))


def test_the_limit_is_on_what_is_sent(monkeypatch, save):
    alone = len(bundle.bundle("job", solve, options("s3://b/in")))
    monkeypatch.setattr(bundle, "BUNDLE_BYTES", alone + 50_000)
    repetitive = b"tail,head\n" + b"a,b\n" * alone
    assert opened(options(save("edges.csv", repetitive)))[0].read("instance/edges.csv") == repetitive
    with pytest.raises(distflow.InputError, match="give a URI that the cluster can read"):
        opened(options(save("edges.csv", random.Random(0).randbytes(60_000))))


def test_a_checkpoint_is_judged_as_a_path_of_the_cluster(monkeypatch):
    monkeypatch.setattr(type(ROOT), "is_absolute", lambda path: PureWindowsPath(path).is_absolute())
    assert "--checkpoint=/data/saved" in opened(options("s3://b/in", "--checkpoint=/data/saved"))[1]["arguments"]
    with pytest.raises(distflow.InputError, match="an absolute path there"):
        opened(options("s3://b/in", r"--checkpoint=C:\saved"))


def test_a_model_travels_if_it_is_a_file(save):
    assert "--model=directed" in opened(options("s3://b/in", "--model=directed"))[1]["arguments"]
    archive, order = opened(options("s3://b/in", "--model", save("model.txt", "LINK_MODEL = DIRECTED")))
    assert archive.read(options(*order["arguments"])["model"]) == b"LINK_MODEL = DIRECTED"


def test_each_of_several_failures_travels(save):
    first, second = save("one/risks.csv", "scenario,edge\nx,0\n"), save("two/risks.csv", "scenario,edge\ny,1\n")
    archive, order = opened(options("s3://b/in", "--failures", first, "--failures=links", "--failures", second))
    one, family, two = options(*order["arguments"])["failures"]
    assert (archive.read(one), family, archive.read(two)) == (first.read_bytes(), "links", second.read_bytes())
