"""Seeded instances of one commodity with every awkward feature, and their optima from HiGHS."""

import math

import numpy as np
from scipy.optimize import linprog

from tests.support.solving import solved

KINDS = ("supplies", "min-cost", "max-flow", "min-cost-max-flow")


def problem_of(kind):
    return "min-cost" if kind == "supplies" else kind


def random_tables(seed, kind, *, lossy=False):
    """With loops, parallel, closed, fixed and unlimited edges and cut-off parts. Odd seeds have fractions."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    nodes = int(rng.integers(2, 14))
    count, unit = int(rng.integers(nodes, 6 * nodes)), 0.1 if seed % 2 else 1.0
    tail, head = rng.integers(nodes, size=(2, count))
    capacity = unit * rng.choice([0, 1, 2, 3, 5, 8, 13, np.inf], count)
    edges = {"tail": tail, "head": head, "capacity": capacity, "cost": unit * rng.integers(0, 9, count)}
    through = np.ones(nodes, bool)
    if seed % 3 == 0:
        edges["cost"] -= 2 * unit
        edges["lower"] = np.minimum(capacity, unit * rng.choice([0, 1, 2], count, p=[0.92, 0.05, 0.03]))
    elif seed % 3 == 1:
        edges["undirected"], through = rng.random(count) < 0.3, rng.random(nodes) < 0.85
    if lossy:
        edges["gain"] = np.where(rng.random(count) < 0.4, 1.0, rng.choice([0.5, 0.8, 0.9, 0.97], count))
        edges["gain"][0] = 0.75
    tables = {"edges": edges, "nodes": {"node": np.arange(nodes), "through": through}}
    if kind == "supplies":
        amount, ends = unit * rng.integers(0, 3, 3), rng.integers(nodes, size=6)
        tables["supplies"] = {"node": ends, "supply": np.append(amount * (3 if lossy else 1), -amount)}
    else:
        amount = unit * rng.choice([0, 2, 3, 7] if kind == "min-cost" else [4, np.inf, np.inf])
        source, sink = rng.choice(nodes, 2, replace=seed % 10 == 0)
        tables["demands"] = {"source": [source], "sink": [sink], "demand": [amount], "value": [rng.choice([1, 2.5])]}
    return tables


def optimum(tables, problem, most_time=None):
    """The optimal objective, or "infeasible" or "unbounded". `most_time` limits the total of the column `time`."""
    edges, through = tables["edges"], tables["nodes"]["through"]
    nodes, count, pair = len(through), len(edges["tail"]), tables.get("demands")
    edge = np.append(np.arange(count), np.flatnonzero(edges.get("undirected", [])))
    tail, head = (np.append(edges[a], edges[b][edge[count:]]) for a, b in (("tail", "head"), ("head", "tail")))
    gain, identity = edges.get("gain", np.ones(count))[edge], np.eye(nodes)
    # Variables: the arcs, what each node is given, and the amount routed.
    given, need, routed, delivery = np.zeros((nodes, 2)), np.zeros(nodes), (0, 0), np.zeros(nodes)
    if pair:
        source, sink, amount = pair["source"][0], pair["sink"][0], pair["demand"][0]
        given[source], delivery, routed = (
            (-np.inf, np.inf),
            identity[sink],
            (amount if problem == "min-cost" else 0, amount),
        )
        side = identity[source] - identity[sink]
    else:
        side = np.round(np.bincount(tables["supplies"]["node"], tables["supplies"]["supply"], nodes), 12)
        need, given[:, 1] = np.minimum(side, 0), np.maximum(side, 0)
        given[:, 0] = 0 if "gain" in edges else given[:, 1]
    allowed = (through | (side > 0))[tail] & (through | (side < 0))[head]
    balance = np.column_stack([identity[:, tail] - gain * identity[:, head], -identity, delivery])
    limited = np.flatnonzero(np.isfinite(edges["capacity"]))
    use = np.pad(limited[:, None] == edge, ((0, 0), (0, nodes + 1)))
    room = edges["capacity"][limited]
    if most_time is not None:
        use, room = np.vstack([use, np.pad(edges["time"][edge], (0, nodes + 1))]), np.append(room, most_time)
    arcs = np.column_stack([edges.get("lower", np.zeros(count))[edge], np.where(allowed, np.inf, 0)])
    bounds = np.vstack([arcs, given, routed])

    def least(cost):
        answer = linprog(cost, use, room, balance, need, bounds)
        if answer.status == 0:
            return answer.fun
        return "unbounded" if cost.any() and least(0 * cost) == 0 else "infeasible"

    if problem != "min-cost":
        most = least(-np.eye(len(bounds))[-1])
        if isinstance(most, str) or problem == "max-flow":
            return most if isinstance(most, str) else -most * pair["value"][0]
        bounds[-1] = -most
    return least(np.pad(edges["cost"][edge], (0, nodes + 1)))


def check_against_highs(seed, kind, *, lossy=False, **settings):
    tables = random_tables(seed, kind, lossy=lossy)
    expected = optimum(tables, problem_of(kind))
    result = solved(tables, problem_of(kind), **settings)
    assert result.status == (expected if isinstance(expected, str) else "optimal"), (seed, expected)
    if result.status == "optimal":
        assert math.isclose(result.objective, expected, rel_tol=1e-6 if lossy else 1e-11, abs_tol=1e-9), seed
    return result


def ring_tables(seed, nodes, *, lossy=False):
    """A ring with five chords per node and whole data. As much as fits is to go half way round."""
    rng = np.random.default_rng(seed)
    tail = np.append(np.arange(nodes), rng.integers(nodes, size=5 * nodes))
    head = (tail + np.append(np.ones(nodes, int), rng.integers(1, nodes, 5 * nodes))) % nodes
    edges = {"tail": tail, "head": head, "capacity": rng.integers(1, 99, 6 * nodes)}
    edges |= {"cost": rng.integers(0, 50, 6 * nodes), "gain": rng.uniform(0.8 if lossy else 1, 1, 6 * nodes)}
    return {"edges": edges, "demands": {"source": [0], "sink": [nodes // 2], "demand": [np.inf]}}


def repeated_tables(copies, seed):
    """30 nodes and 150 random edges, every tenth of them there so many times."""
    rng, nodes, count = np.random.default_rng(seed), 30, 150
    tail = np.arange(count) % nodes
    head = (tail + np.where(np.arange(count) < nodes, 1, rng.integers(1, nodes, count))) % nodes
    edges = {
        "tail": tail,
        "head": head,
        "capacity": rng.integers(1, 1001, count),
        "cost": rng.integers(1, 10_001, count),
    }
    times = np.where(np.arange(count) % 10 == 0, copies, 1)
    demands = {"source": [0], "sink": [nodes // 2], "demand": [np.inf]}
    return {"edges": {name: np.repeat(column, times) for name, column in edges.items()}, "demands": demands}
