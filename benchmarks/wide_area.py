"""`potential` on wide-area networks with traffic between all pairs, in sweeps of SciPy's Dijkstra."""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import distflow
from benchmarks.harness import isolated, publish

TARGETS = {"concurrent": (100, 2), "max-flow": (300, 4)}
"""Sweeps and gigabytes."""
WIDE = [(name, problem, shards) for name in ("kdl", "asn2k") for problem in TARGETS for shards in (1, 4)]
SMALL = [
    ("planar100", "concurrent", "potential", 1e-2),
    ("grid4", "concurrent", "potential", 1e-2),
    ("uscarrier", "concurrent", "potential", 1e-4),
    ("uscarrier", "max-flow", "potential", 1e-4),
    ("grid1-own-costs", "concurrent", "potential", 1e-4),
    ("planar100", "min-cost", "gk-budget", 1e-2),
    ("planar100", "min-cost", "gk-budget", 1e-4),
    ("planar30-own-costs", "min-cost", "gk-budget", 1e-2),
    ("grid1-own-costs", "min-cost", "auto", 1e-4),
    ("planar30-own-costs", "min-cost", "auto", 1e-4),
]
LIMIT = 60


def sweep_seconds(instance: distflow.Instance) -> float:
    """One tree from every source under the edges' costs: the quicker of two tries."""
    network, sources = instance._model.network, np.unique(instance._model.demands.source)
    graph, seconds = csr_array((network.cost, (network.tail, network.head))), []
    for _ in range(2):
        began = time.perf_counter()
        dijkstra(graph, indices=sources, return_predecessors=True)
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def measure(folder: Path, name: str, problem: str, method: str, gap: float, shards: int, check: bool) -> tuple:
    """On one thread, from the tables in memory to the result with its paths, with the kernels loaded."""
    instance = distflow.read(folder / name)
    warm_up = folder / "b4" if name in ("kdl", "asn2k") else instance
    distflow.solve(warm_up, problem, method=method, gap=0.1, threads=1)
    sweep, began = sweep_seconds(instance) if not check else 0.0, time.perf_counter()
    result = distflow.solve(instance, problem, method=method, gap=gap, threads=1, shards=shards, time_limit=LIMIT)
    seconds = time.perf_counter() - began
    if check:
        verdict = distflow.verify(instance, result)
        assert verdict, verdict.fault
    else:
        sweep = (sweep + sweep_seconds(instance)) / 2
    return seconds, sweep, result.summary


def wide(folder: Path, write: bool) -> None:
    rows = []
    for name, problem, shards in WIDE:
        sweeps, gigabytes = TARGETS[problem]
        outcome = isolated(measure, folder, name, problem, "potential", 1e-4, shards, False, seconds=3 * LIMIT)
        cells = [outcome.failure, "", "", "", "", ""]
        if outcome.value is not None:
            seconds, sweep, summary = outcome.value
            cells = [f"{summary['gap']:.1e}", summary["rounds"], f"{seconds:.1f}", f"{sweep:.3f}"]
            cells += [f"{seconds / sweep:.0f}", f"{outcome.peak_gb:.2f}"]
        rows.append([name, f"`{problem}`", shards, *cells, f"{sweeps} sweeps, {gigabytes} GB" if shards == 1 else ""])
    header = ["Instance", "Problem", "Shards", "Gap", "Rounds", "Seconds", "Sweep, s", "Sweeps", "Peak GB", "Target"]
    publish("potential.md", "wide-area", header, rows, write)


def all_small(folder: Path) -> list[tuple]:
    return [measure(folder, *run, 1, True) for run in SMALL]


def small(folder: Path, write: bool) -> None:
    outcome = isolated(all_small, folder, seconds=LIMIT * len(SMALL))
    assert outcome.value is not None, outcome.failure
    rows = [
        [name, f"`{problem}`", f"`{method}`", f"{gap:g}", summary["status"], summary["rounds"], f"{seconds:.2f}"]
        for (name, problem, method, gap), (seconds, _, summary) in zip(SMALL, outcome.value, strict=True)
    ]
    publish(
        "potential.md", "small", ["Instance", "Problem", "Method", "Gap", "Status", "Rounds", "Seconds"], rows, write
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", type=Path)
    parser.add_argument("--write", action="store_true", help="put the tables into docs/potential.md")
    parser.add_argument("--only", choices=("small", "wide"))
    arguments = parser.parse_args()
    for table in (small, wide):
        if arguments.only in (None, table.__name__):
            table(arguments.instances, arguments.write)
