"""Release 0.1.0 left out the pairs that a failure cuts off. What it stored keeps that meaning."""

import shutil

import pytest

import distflow
from tests.support.folders import STORED
from tests.support.solving import solved

INSTANCE = STORED / "instance-4"
RISKS = {"scenario": ["duct", "duct", "site", "spur"], "edge": [0, 2, None, 0], "node": [None, None, "c", None]}


def test_a_plan_that_leaves_out_demand_verifies_and_is_reported(run, tmp_path):
    plan = distflow.read_result(STORED / "result-1-cut-off")
    assert (plan.status, plan.scenarios["cut_off"].to_pylist()) == ("optimal", [0, 70, 20, 0])
    assert distflow.verify(INSTANCE, plan, failures=RISKS)
    assert "All demand that has a path fits" in plan._repr_html_()


@pytest.mark.parametrize(("problem", "objective"), [("concurrent", 1.75), ("expansion", 210)])
def test_a_checkpoint_goes_on_as_with_allow_cut_off(tmp_path, caplog, problem, objective):
    saved = shutil.copytree(STORED / f"checkpoint-2-failures-{problem}", tmp_path / "saved")
    assert solved(INSTANCE, problem, failures=RISKS, checkpoint=saved, time_limit=0).status in ("stopped", "optimal")
    result = solved(INSTANCE, problem, failures=RISKS, checkpoint=saved)
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective, 1e-4))
    assert result.resumed_from_round and result.settings["allow_cut_off"]
    assert result.scenarios["at_failed_nodes"].to_pylist() == [0, 0, 20, 0]
    assert "goes on as with" in caplog.text


def test_a_new_checkpoint_is_bound_to_its_own_choice(tmp_path):
    solved(INSTANCE, "concurrent", failures=RISKS, checkpoint=tmp_path, allow_cut_off=True, time_limit=0)
    with pytest.raises(distflow.InputError, match=r"allow.cut.off.*True, not False"):
        solved(INSTANCE, "concurrent", failures=RISKS, checkpoint=tmp_path)
