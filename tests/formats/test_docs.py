"""The tutorial's commands print what it shows, and the examples of the page on input hold."""

import re
import shlex
from pathlib import Path

import pytest

import distflow

DOCS = Path(__file__).parents[2] / "docs"
NUMBER = re.compile(r"\d+\.?\d*")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def parts(line):
    """A line's words, and its numbers, whose last digits may differ."""
    return NUMBER.sub("#", line).split(), pytest.approx([float(number) for number in NUMBER.findall(line)], rel=2e-3)


def test_the_tutorial(run, save):
    for name, text in zip(("roads.csv", "freight.csv"), blocks("tutorial.md", "csv"), strict=True):
        save(name, text)
    steps = "".join(blocks("tutorial.md", "console")).split("$ distflow ")[1:]
    assert len(steps) == 9
    for step in steps:
        command, *shown = step.splitlines()
        outcome = run(*shlex.split(command))
        assert outcome.status == (3 if "infeasible" in step else 0), command
        printed = [(words, numbers.expected) for words, numbers in map(parts, outcome.out.splitlines())]
        assert [line for line in shown if parts(line) not in printed] == [], outcome.out
    assert distflow.read_result("today").edges["price"].to_pylist() == pytest.approx([0, 0, 8, 3, 0, 0], abs=0.05)


def test_the_page_on_input(save):
    (example,), (matrix,) = blocks("input.md", "python"), blocks("input.md", "csv")
    exec(example, {})
    instance = distflow.read(save("roads.csv", blocks("tutorial.md", "csv")[0]), save("od.csv", matrix))
    assert instance.tables["demands"]["demand"].to_pylist() == [20, 300, 5, 150]
