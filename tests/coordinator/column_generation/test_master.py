"""The exact master on paths: its normal equations, its start from a nearly optimal point, and `auto`'s use of it."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array

from benchmarks.cliffs import grid
from distflow.coordinator.column_generation import master as module
from distflow.coordinator.column_generation.master import Master, solve_master
from distflow.coordinator.column_generation.normal_matrix import entries_of, normal_matrix
from tests.support.solving import solved


def random_master(seed, pairs=60, rows=12):
    """Each pair's first column is dear and uses no row, so all demand fits."""
    rng = np.random.default_rng(seed)
    first = np.append(0, np.cumsum(rng.integers(1, 5, pairs)))
    uses, cost = 1.0 * (rng.random((first[-1], rows)) < 0.3), rng.uniform(1, 5, first[-1])
    uses[first[:-1]], cost[first[:-1]] = 0.0, 9.0
    limit = rng.uniform(2, 8, rows)
    return Master(csr_array(uses), first, cost, rng.uniform(0.5, 1.5, pairs), limit, limit, 1e5)


def membership(first):
    return 1.0 * (np.arange(len(first) - 1)[:, None] == np.repeat(np.arange(len(first) - 1), np.diff(first)))


@pytest.mark.parametrize("seed", range(5))
def test_the_normal_matrix_is_the_schur_complement(seed):
    master, rng = random_master(seed), np.random.default_rng(seed)
    uses, weight = master.uses.multiply(rng.uniform(-2, 2, master.uses.shape)).tocsr(), rng.random(len(master.cost))
    matrix, key = normal_matrix(entries_of(uses, master.first), weight, uses.shape[1])
    dense, blocks = uses.toarray(), membership(master.first) * weight
    coupling = blocks @ dense
    assert matrix == pytest.approx(dense.T * weight @ dense - coupling.T / blocks.sum(axis=1) @ coupling, abs=1e-10)
    assert key.tolist() == blocks.argmax(axis=1).tolist()


@pytest.mark.parametrize("seed", range(5))
def test_a_nearly_optimal_start_saves_steps_and_a_poor_one_is_left(monkeypatch, seed):
    master, steps, step = random_master(seed), [], module._System.step
    blocks, magnitude = membership(master.first), np.repeat(master.demand, np.diff(master.first))
    truth = linprog(master.cost, master.uses.T, master.limit, blocks, master.demand)
    monkeypatch.setattr(module._System, "step", lambda *args: steps.append(None) or step(*args))

    def steps_from(last):
        steps.clear()
        flow, price = solve_master(master, magnitude, last)
        least = np.minimum.reduceat(master.cost + master.uses @ price, master.first[:-1])
        assert master.cost @ flow == pytest.approx(truth.fun, 1e-10)
        assert least @ master.demand - price @ master.limit == pytest.approx(truth.fun, 1e-10)
        return len(steps)

    price = -truth.ineqlin.marginals
    assert steps_from((truth.x, price * (1 + 1e-6))) < steps_from(None) == steps_from((truth.x, 0 * price))


def test_auto_takes_the_last_digits_of_a_grid_from_the_exact_master():
    instance = grid(14, 1500, 1, 1.0)
    crowded = grid(14, 1500, 1, 0.8 / solved(instance, "concurrent", gap=1e-2).objective)
    result = solved(crowded, "min-cost", gap=1e-10, callback=lambda progress: progress.round >= 80)
    assert (result.status, result.summary["methods_run"]) == ("optimal", ["multipliers", "column-generation"])
    assert result.gap <= 1e-10
    assert solved(crowded, "min-cost").summary["methods_run"] == ["multipliers"]
