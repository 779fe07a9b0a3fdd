"""A supply chain's start from the prices of a sample of its commodities."""

import numpy as np
import pytest

import distflow
from benchmarks.chains.families import mnetgen, plan
from distflow.coordinator.engine import sampling
from distflow.coordinator.engine.cycle_shards import laid_out
from distflow.model.supply.chain import parse_chain
from tests.support.chains import least_cost
from tests.support.solving import assert_brackets, solved


def products(seed, count=60, capacity=1.0):
    """Each product goes from two plants over eight lanes to its own needs at three stores."""
    rng, product = np.random.default_rng(seed), np.arange(count)
    need = rng.uniform(1, 3, (count, 3)) * rng.lognormal(size=(count, 1))
    edges = {"tail": [0, 0, 1, 1, 2, 2, 2, 3, 3, 3], "head": [2, 3, 2, 3, 4, 5, 6, 4, 5, 6]}
    edges |= {"cost": rng.uniform(1, 5, 10), "capacity": np.repeat([0.3 * capacity * need.sum(), np.inf], [4, 6])}
    supply = np.c_[np.repeat(0.7 * need.sum(axis=1, keepdims=True), 2, axis=1), -need]
    supplies = {"commodity": product.repeat(5), "node": np.tile([0, 1, 4, 5, 6], count), "supply": supply.ravel()}
    return {"edges": edges, "supplies": supplies | {"penalty": np.tile([0, 0, np.inf, np.inf, np.inf], count)}}


def terms_and_rows(tables):
    chain = parse_chain(distflow.Instance(**tables)._model, True)
    return laid_out(chain, True)[1], len(chain.bounds.limit)


@pytest.fixture
def taken(monkeypatch):
    """The prices that each sample has given."""
    found = []
    monkeypatch.setattr(
        "distflow.coordinator.engine.chains.sampled_prices",
        lambda *args: found.append(sampling.sampled_prices(*args)) or found[-1],
    )
    return found


@pytest.mark.parametrize("seed", range(3))
def test_a_sample_needs_as_much_as_all(seed):
    terms, rows = terms_and_rows(products(seed))
    sample = sampling.sample_of(terms, rows)
    assert len(sample.ratio) <= len(terms.ratio) / 4
    assert np.minimum(sample.amount, 0).sum() == pytest.approx(np.minimum(terms.amount, 0).sum())


@pytest.mark.parametrize("tables", [products(0, count=40), mnetgen(60, 0, nodes=64)], ids=["few", "far apart"])
def test_no_sample_stands_for_few_commodities_or_for_many_rows(tables):
    assert sampling.sample_of(*terms_and_rows(tables)) is None


@pytest.mark.parametrize("seed", range(4))
def test_a_sampled_start_ends_at_the_optimum(taken, seed):
    tables = products(seed)
    assert_brackets(solved(tables, "min-cost", shards=1 + seed % 2), least_cost(tables))
    assert taken[0].any()


def test_a_sample_that_does_not_fit_is_dropped(taken):
    assert solved(products(0, capacity=0.5), "min-cost").status == "infeasible"
    assert taken == [None]


def test_a_sample_saves_rounds(monkeypatch):
    tables = plan(150, 1, contracts=True)
    rounds = solved(tables, "min-cost").rounds
    monkeypatch.setattr(sampling.TUNING, "most_share", 0.0)
    assert rounds < solved(tables, "min-cost").rounds
