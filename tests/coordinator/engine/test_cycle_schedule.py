"""How a supply chain's flow is made to fit, once its gap has closed."""

import numpy as np
import pytest

from benchmarks.chains.families import mnetgen, plan
from distflow.coordinator.engine.cycle_schedule import CycleSchedule
from distflow.coordinator.multipliers.tuning import TUNING
from tests.support.solving import solved


def rounds_of(tables):
    result = solved(tables, "min-cost", method="multipliers", callback=lambda progress: progress.round >= 60)
    assert result.status == "optimal"
    return result.rounds


def test_the_unit_of_a_measure_changes_no_round():
    tables = plan(30, 1, contracts=True)
    rounds = rounds_of(tables)
    for factor in (2.0**-10, 2.0**20):
        tables["commodities"]["m3"] *= factor
        tables["limits"]["at_most"] = tables["limits"]["at_most"] * factor
        assert rounds_of(tables) == pytest.approx(rounds, abs=1)


def test_rows_that_the_held_arcs_cannot_relieve_get_new_arcs():
    assert np.mean([rounds_of(mnetgen(32, seed)) for seed in (1, 2, 3)]) <= 30


def test_the_boosted_penalty_keeps_to_the_greatest_scale():
    schedule = CycleSchedule(1e-4)
    schedule.boost = 1e30
    assert schedule.penalty_scale == TUNING.penalty_scales[1]
