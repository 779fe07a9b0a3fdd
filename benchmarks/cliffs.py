"""Mid-size grids at loads where the method of multipliers is slow, each against the same grid at half load.

Tiny instances hide such cliffs, since every round of theirs is cheap.
"""

import argparse
import logging
import time
from typing import Any, NamedTuple

import numpy as np

import distflow
from benchmarks.harness import isolated, publish

SEEDS = (1, 2, 3)
MID, LARGE = (40, 30_000), (54, 100_000)
"""The side of a grid, and its pairs."""


class Cliff(NamedTuple):
    title: str
    load: float
    """The demand, as a multiple of what fits."""
    problem: str = "min-cost"
    penalty: float | None = None
    gap: float = 1e-4


USUAL = Cliff("`min-cost` at half load", 0.5)
FLOOD = Cliff("`max-flow` at 1.5 times what fits", 1.5, "max-flow")
CLIFFS = {
    MID: (
        Cliff("`min-cost` at 1.5 times what fits, with penalty edges at 10,000 times the cost", 1.5, penalty=1e4),
        Cliff("`min-cost` at 1.001 times what fits, with the advice", 1.001),
        FLOOD,
        Cliff("`min-cost` at half load, to a gap of 1e-8", 0.5, gap=1e-8),
        Cliff("`min-cost` with those penalty edges, to a gap of 1e-3", 1.5, penalty=1e4, gap=1e-3),
    ),
    LARGE: (FLOOD,),
}


def grid(side: int, pairs: int, seed: int, times: float = 1.0, penalty: float | None = None) -> distflow.Instance:
    """Random pairs on a grid. `penalty` puts beside each edge an unlimited one, which is that many times as dear."""
    rng, node = np.random.default_rng(seed), np.arange(side * side).reshape(side, side)
    one, other = np.r_[node[:, :-1].ravel(), node[:-1].ravel()], np.r_[node[:, 1:].ravel(), node[1:].ravel()]
    source = rng.integers(0, node.size, pairs)
    sink = (source + rng.integers(1, node.size, pairs)) % node.size
    edges = {"tail": np.r_[one, other], "head": np.r_[other, one]}
    edges |= {"capacity": rng.uniform(1, 3, 2 * len(one)) * pairs / side, "cost": rng.uniform(1, 10, 2 * len(one))}
    if penalty is not None:
        twins = edges | {"capacity": np.inf * edges["capacity"], "cost": penalty * edges["cost"]}
        edges = {name: np.r_[edges[name], twins[name]] for name in edges}
    return distflow.Instance(edges, {"source": source, "sink": sink, "demand": rng.uniform(0.5, 1.5, pairs) * times})


def timed(size: tuple[int, int], seed: int, fits: float, cliff: Cliff, limit: float) -> tuple[float, dict[str, Any]]:
    """The processor's seconds, and the summary of a result that has passed `verify`."""
    instance, began = grid(*size, seed, cliff.load * fits, cliff.penalty), time.process_time()
    result = distflow.solve(
        instance, cliff.problem, gap=cliff.gap, threads=1, callback=lambda _: time.process_time() - began > limit
    )
    seconds = time.process_time() - began
    assert (verdict := distflow.verify(instance, result, threads=1)), verdict.fault
    return seconds, result.summary


def measure(size: tuple[int, int], seed: int, patience: float) -> list[tuple[float, dict[str, Any]]]:
    """The usual solve, and then each cliff, which gets `patience` times as long."""
    logging.disable(logging.WARNING)
    for cliff in (USUAL, *CLIFFS[MID][1:3]):  # This loads the kernels.
        timed((8, 300), 0, 30.0, cliff, 1.0)
    fits = 1 / distflow.solve(grid(*size, seed), "concurrent", threads=1).objective
    usual = timed(size, seed, fits, USUAL, np.inf)
    return [usual, *(timed(size, seed, fits, cliff, patience * usual[0]) for cliff in CLIFFS[size])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patience", type=float, default=40, help="each solve's time limit over the usual time")
    parser.add_argument("--write", action="store_true", help="put the table into the docs")
    args, rows = parser.parse_args(), []
    for size, cliffs in CLIFFS.items():
        seeds = [isolated(measure, size, seed, args.patience, seconds=3600).value for seed in SEEDS]
        for at, cliff in enumerate((USUAL, *cliffs)):
            runs = [(runs[at][0] / runs[0][0], *runs[at]) for runs in seeds]
            stopped = [summary for *_, summary in runs if summary["status"] == "stopped"]
            _, seconds, summary = max(runs, key=lambda run: run[1])
            left = max((max(each["gap"] or 1.0, each["max_overload"]) for each in stopped), default=None)
            ending = summary["status"] if left is None else f"{len(stopped)} stopped, with up to {left:.0e} left"
            ratios = ", ".join(f"{run[0]:.1f}" for run in runs)
            rows.append([f"{size[0]} × {size[0]}, {size[1]:,} pairs", cliff.title, f"{seconds:.1f}", ratios, ending])
            print(*rows[-1], sep=", ", flush=True)
    publish("cliffs", ["Grid", "Solve", "Slowest seed, s", "Times half load, by seed", "End"], rows, args.write)


if __name__ == "__main__":
    main()
