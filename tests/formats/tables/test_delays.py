import logging

import pytest

import distflow
from tests.support.folders import ROOT, STORED
from tests.support.solving import solved

TNTP = """<NUMBER OF LINKS> 1
<TOLL FACTOR> 0.02
<DISTANCE FACTOR> 0.5
<END OF METADATA>
~ init_node term_node capacity length free_flow_time b power speed toll link_type ;
1 2 10 3 4 0.5 2 0 50 1 ;
"""
TRIPS = "<END OF METADATA>\nOrigin 1\n2 : 20;\n"


def folder(place, **files):
    for name, text in files.items():
        (place / name.replace("__", ".")).write_text(text)
    return place


def time_of(instance, **options):
    return solved(instance, "equilibrium", **options).edges["time"][0].as_py()


def test_a_tntp_header_states_the_factors_unless_a_flag_does(tmp_path, run):
    folder(tmp_path, a_net__tntp=TNTP, a_trips__tntp=TRIPS)
    assert run("convert", ".", "stored").status == 0
    for instance in (tmp_path, tmp_path / "stored", distflow.read(tmp_path).tables):
        assert time_of(instance) == pytest.approx(12 + 1 + 1.5)
        assert time_of(instance, toll_factor=0) == pytest.approx(12 + 1.5)
    assert time_of(distflow.read(tmp_path, column={"cost": "generalized_cost"})) == pytest.approx(3 * 6.5)
    assert run("solve", ".", "--problem", "equilibrium", "--toll-factor", 1, "--out", "result").status == 0
    flags = ([], ["--toll-factor", 1], ["--toll-factor", 2])
    assert [run("verify", ".", "result", *given).status for given in flags] == [0, 0, 1]


@pytest.mark.parametrize(
    ("columns", "cells", "config", "time"),
    [
        ("length,free_speed", "2,30", None, 4 * 3.4),
        ("length,free_speed", "2000,30", "long_length,speed\nmeter,kph\n", 4 * 3.4),
        ("length,free_speed,VDF_fftt1,VDF_alpha1,VDF_beta1", "2,30,5,1,2", None, 25),
        ("length,free_speed,vdf_fftt,vdf_alpha", "2,30,,0", None, 4),
    ],
)
def test_gmns(tmp_path, columns, cells, config, time):
    link = f"link_id,from_node_id,to_node_id,capacity,lanes,{columns}\n7,1,2,5,2,{cells}\n"
    nodes, demand = "node_id,zone_id\n1,10\n2,20\n", "o_zone_id,d_zone_id,volume\n10,20,20\n"
    folder(tmp_path, link__csv=link, node__csv=nodes, demand__csv=demand, **({"config__csv": config} if config else {}))
    assert time_of(tmp_path) == time_of(distflow.read(tmp_path).tables) == pytest.approx(time)


def test_other_headers_and_decimal_commas(tmp_path):
    edges = "from;to;capacity;Time (min);Steepness;Beta;length\n1;2;10;4,0;0,50;2;1.125\n"
    folder(tmp_path, edges__csv=edges, demands__csv="from,to,trips\n1,2,20\n")
    instance = distflow.read(tmp_path, column={"b": "Steepness"}, decimal="comma")
    assert time_of(instance, distance_factor=1) == pytest.approx(12 + 1125)


def test_a_time_that_is_missing_or_in_doubt_is_refused():
    edges, demands = {"tail": [1], "head": [2], "capacity": [1]}, {"source": [1], "sink": [2], "demand": [1]}
    for more, cause in [
        ({}, "the free-flow time is missing"),
        ({"cost": [0]}, "every free-flow time is 0"),
        ({"length": [1], "free_speed": [0]}, "row 0, column 'free_speed'"),
        ({"cost": [1], "alpha": [1], "vdf_alpha": [2]}, "both 'alpha' and 'vdf_alpha'"),
        ({"cost": [1], "b": ["north"]}, "row 0, column 'b': 'north' is not a number"),
    ]:
        with pytest.raises(distflow.InputError, match=cause):
            time_of({"edges": edges | more, "demands": demands})


def test_min_cost_says_once_that_it_ignores_delays(run):
    said = run("solve", ROOT / "examples/town", "--problem", "min-cost").err
    assert said.count("equilibrium") == 1 and "min-cost ignores 'b' and 'power'" in said


def test_format_3():
    result = solved(STORED / "instance-3", "equilibrium", gap=1e-10)
    assert result.edges["flow_truck"].to_pylist() == pytest.approx([3, 4])


def test_an_earlier_format_may_hold_anything_in_those_columns(caplog):
    assert solved(STORED / "instance-1-carried-delays", "min-cost").objective == pytest.approx(8, rel=1e-4)
    with pytest.raises(distflow.InputError, match="column 'b'"):
        time_of(STORED / "instance-1-carried-delays")
    with caplog.at_level(logging.INFO, "distflow"):
        assert time_of(STORED / "instance-1-from-tntp", toll_factor=0.02) == pytest.approx(13)
    assert "stored before these columns had a meaning" in caplog.text
