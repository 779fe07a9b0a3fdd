import pytest

from tests.one_commodity import KINDS, check_against_highs


@pytest.mark.parametrize("kind", KINDS)
def test_agrees_with_highs(kind):
    results = [check_against_highs(seed, kind) for seed in [*range(40), 45, 117]]
    assert {result.method for result in results} == {"simplex"}
    assert all(result.gap < 1e-12 for result in results if result.status == "optimal")
