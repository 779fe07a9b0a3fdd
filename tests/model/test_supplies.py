import pytest

from distflow import InputError, Instance
from distflow.model.supplies import parse_supplies


def parse(**supplies):
    model = Instance({"tail": ["a", "b"], "head": ["b", "c"], "capacity": [1, 1]}, supplies=supplies)._model
    return parse_supplies(model.table("supplies"), model.network)


def test_rows_add_up_by_commodity_and_node():
    supplies = parse(node=list("abacc"), supply=[1, 5, 2, -3, -5], commodity=list("xyxxy"))
    assert [supplies.at_nodes(k, 3).tolist() for k in range(len(supplies))] == [[3, 0, -3], [0, 5, -5]]


def test_rounding_is_balanced_away():
    supply = parse(node=list("abc"), supply=[1, -0.3333333333, -0.6666666666]).at_nodes(0, 3)
    assert abs(supply.sum()) < 1e-15 and supply[1] == -0.3333333333


@pytest.mark.parametrize(
    ("supply", "words"), [([3, -2], "difference of 1"), ([10**12 + 1, -(10**12)], "of 1$"), ([1e999, 0], "row 0")]
)
def test_bad_supplies_are_refused(supply, words):
    with pytest.raises(InputError, match=words):
        parse(node=["a", "b"], supply=supply)
