"""Inputs of the kinds that people report against flow solvers. Each gives its right value, or a refusal by name."""

import csv
import json
import runpy
import shlex
from pathlib import Path

import pytest

import distflow

CASES = Path(__file__).parent / "field_cases"
ROWS = list(csv.DictReader((CASES / "expected.csv").read_text(encoding="utf-8").splitlines()))
SCRIPTS = [row for row in ROWS if row["arguments"] == "case.py"]
ONLY_FOR_SOLVE = ("--method", "--budget")


def expected(row):
    figures = dict(pair.split("=") for pair in row["expected"].split(";"))
    return int(figures.pop("exit", 0)), figures


def without(words, *flags):
    return [word for before, word in zip(["", *words], words, strict=False) if not {before, word} & {*flags}]


def test_every_case_has_a_row():
    assert {folder.name for folder in CASES.iterdir() if folder.is_dir()} == {row["case"] for row in ROWS}


@pytest.mark.parametrize("row", [row for row in ROWS if row not in SCRIPTS], ids=lambda row: row["case"])
def test_files(row, run, tmp_path, monkeypatch):
    monkeypatch.chdir(CASES / row["case"])
    words, out, (status, figures) = shlex.split(row["arguments"]), tmp_path / "result", expected(row)
    solved = run("solve", *words, "--json", "--out", out)
    assert solved.status == status, solved.err
    assert row["words"] in solved.err
    checked = run("check", *without(words, *ONLY_FOR_SOLVE))
    assert checked.status == (2 if status == 2 else 0), checked.err
    if status == 2:
        assert row["words"] in checked.err and not list(tmp_path.iterdir())
        return
    summary = json.loads(solved.out) | {"scenarios": len(distflow.read_result(out).scenarios or ())}
    for name, value in figures.items():
        tolerance = 3e-6 if summary["form"] == "roads" else 1.1e-4
        assert summary[name] == (value if name == "worst_scenario" else pytest.approx(float(value), rel=tolerance))
    assert run("verify", words[0], out, *without(words[1:], "--problem", *ONLY_FOR_SOLVE)).status == 0


@pytest.mark.parametrize("row", SCRIPTS, ids=lambda row: row["case"])
def test_scripts(row, capsys):
    script, (status, figures) = str(CASES / row["case"] / "case.py"), expected(row)
    if status == 2:
        with pytest.raises(distflow.InputError, match=row["words"]):
            runpy.run_path(script)
        return
    runpy.run_path(script)
    assert float(capsys.readouterr().out) == pytest.approx(float(figures["printed"]), rel=1.1e-4)
