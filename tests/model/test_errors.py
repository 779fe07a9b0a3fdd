import re

import pytest

import distflow
from distflow.cli.solve import solve
from distflow.model.errors import ON_COMMAND_LINE, spelled


@pytest.fixture(autouse=True)
def in_python(flags_in_messages):
    ON_COMMAND_LINE.set(False)


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("give --column cost=km.", "give column={'cost': 'km'}."),
        ("--column demand='Trips (AM)' or sink=To", "column={'demand': 'Trips (AM)'} or column={'sink': 'To'}"),
        ("give --ignore turns.csv", "give ignore=['turns.csv']"),
        ("one with --where time=VALUE, or", "one with where={'time': 'VALUE'}, or"),
        ("--toll-factor 2 or --problem min-cost.", "toll_factor=2 or problem='min-cost'."),
        ("--gap must be above 0; --decimal names it", "`gap` must be above 0; `decimal` names it"),
        ("node '--gap' is on no edge; run ray start --head", "node '--gap' is on no edge; run ray start --head"),
    ],
)
def test_python_is_told_of_its_arguments(message, shown):
    assert str(distflow.InputError(message)) == spelled(shown) == shown


def test_every_flag_that_is_an_argument_is_translated():
    flags = {flag for parameter in solve.params for flag in parameter.opts if flag.startswith("--")}
    assert {flag for flag in flags if spelled(flag) == flag} == {"--json", "--quiet", "--gravity", "--total-demand"}


def test_the_remedy_works_as_it_is_shown(save, run):
    files = save("e.csv", "from,to,capacity,Length (km)\na,b,5,2\n"), save("d.csv", "from,to,demand\na,b,3\n")
    with pytest.raises(distflow.InputError) as refusal:
        distflow.solve(distflow.read(*files), "min-cost")
    remedy = eval(re.search(r"column=(\{.*?\})", str(refusal.value))[1])
    assert distflow.solve(distflow.read(*files, column=remedy), "min-cost").objective == 6
    assert "--column cost='Length (km)'" in run("solve", files[0], "--demands", files[1], "--problem", "min-cost").err
