"""Large networks under other traffic, the methods over blocks on small instances, and how well `auto` chooses."""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import distflow
from benchmarks import flows
from benchmarks.harness import isolated, publish
from distflow.model.settings import METHODS

FACTORS = {"planar1000": (0.75, 1.25), "planar2500": (0.75, 1.25), "philadelphia": (0.75, 1.25), "bus-2632": (0.75, 1)}
"""The demands of `min-cost` must still fit, so other traffic is the instance's own, each pair's times such a factor."""
WIDE = [
    *((name, problem, 1) for name in ("kdl", "asn2k") for problem in ("concurrent", "max-flow")),
    ("asn2k", "max-flow", 4),
    ("munich", "max-flow", 1),
    *((name, "min-cost", 1) for name in FACTORS),
]
"""Each with a factor on all its demands."""
SEEDS, SHARDS = (0, 1, 2), 4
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
LIMIT, SHORT, TINY, START = 60, 1.5, 0.1, 4
VARIANTS = ("-bpr", "-growth")
"""Of instances that are there for other problems."""


def measure(folder: Path, name: str, problem: str, method: str, gap: float) -> tuple:
    """On one thread, from the tables in memory to the result with its paths, with the kernels loaded."""
    instance = distflow.read(folder / name)
    distflow.solve(instance, problem, method=method, gap=0.1, threads=1)
    began = time.perf_counter()
    result = distflow.solve(instance, problem, method=method, gap=gap, threads=1, time_limit=LIMIT)
    seconds = time.perf_counter() - began
    verdict = distflow.verify(instance, result)
    assert verdict, verdict.fault
    return seconds, result.summary


def with_traffic(instance: distflow.Instance, seed: int, factors: tuple[float, float] | None) -> distflow.Instance:
    """Seed 0 is the instance's own. Without factors, it is as much gravity traffic, with masses near the capacities."""
    if seed == 0:
        return instance
    network, demands, random = instance._model.network, instance._model.demands, np.random.default_rng(seed)
    nodes, tables = len(network.through), dict(instance.tables)
    if factors is not None:
        amount = demands.amount * random.uniform(*factors, len(demands))
    else:
        capacity = np.where(network.limited, network.capacity, np.median(network.capacity[network.limited]))
        mass = np.bincount(network.tail, capacity, nodes) * random.lognormal(0, 0.5, nodes)
        amount = mass[demands.source] * mass[demands.sink] * random.lognormal(0, 0.5, len(demands))
        amount *= demands.amount.sum() / amount.sum()
    tables["demands"] = tables["demands"].drop_columns("demand").append_column("demand", [amount])
    return distflow.Instance(**tables)


def _cpu_timed(instance: distflow.Instance, problem: str, **settings: Any) -> dict[str, Any]:
    began = time.process_time()
    summary = distflow.solve(instance, problem, threads=1, **settings).summary
    return summary | {"time": time.process_time() - began}


def _quickest(instance: distflow.Instance, problem: str) -> dict[str, Any]:
    """Of three solves, if they are short."""
    runs = [_cpu_timed(instance, problem)]
    runs += [_cpu_timed(instance, problem) for _ in range(2 * (runs[0]["time"] < SHORT))]
    return min(runs, key=lambda run: run["time"])


def _wide_row(folder: Path, name: str, problem: str, times: int) -> list[object]:
    for method in ("multipliers",) if problem == "min-cost" else ("potential", "multipliers"):
        flows.warm_up(problem, method)
    instance = with_traffic(distflow.read(folder / name), int(times > 1), (times, times))
    runs = [_quickest(with_traffic(instance, seed, FACTORS.get(name)), problem) for seed in SEEDS]
    sharded, sweep = _cpu_timed(instance, problem, shards=SHARDS), flows.sweep(folder / name, time.process_time)
    assert all(run["status"] == "optimal" for run in (*runs, sharded))
    rounds, sweeps = ", ".join(str(run["rounds"]) for run in runs), max(run["time"] for run in runs) / sweep
    methods = ", ".join(dict.fromkeys(f"`{method}`" for run in runs for method in run["methods_run"]))
    return [
        name + f", {times} times the demand" * (times > 1),
        f"`{problem}`",
        methods,
        rounds,
        f"{sweeps:.1f}",
        sharded["rounds"],
    ]


def wide(folder: Path, write: bool) -> None:
    rows = []
    for name, problem, times in WIDE:
        outcome = isolated(_wide_row, folder, name, problem, times, seconds=10 * LIMIT)
        rows.append(outcome.value or [name, f"`{problem}`", outcome.failure, "", "", ""])
    header = ["Instance", "Problem", "Method", "Rounds, by seed", "Sweeps, worst seed", f"Rounds on {SHARDS} shards"]
    publish("wide-area", header, rows, write)


def _race(folder: Path, problem: str, method: str, limit: float) -> dict[str, Any] | None:
    """None if the method does not apply. A short solve is run again, as the first loads the kernels."""
    instance = distflow.read(folder)
    settings = {"method": method, "time_limit": limit, "overload": 0.0 if problem == "min-cost" else None}
    try:
        first = _cpu_timed(instance, problem, **settings)
    except distflow.InputError:
        return None
    return first if first["time"] > SHORT else _cpu_timed(instance, problem, **settings)


def _auto_row(folder: Path, problem: str) -> list[object] | None:
    """Each rival gets only as long as `auto` took: a slower one cannot change the row."""
    if (own := _race(folder, problem, "auto", LIMIT)) is None:
        return None
    ran = own.get("methods_run", [own["method"]])
    best = {"method": own["method"], "time": own["time"] if own["status"] != "stopped" else np.inf}
    for method in (name for name in METHODS if name != "auto" and [name] != ran):
        race = folder, problem, method, (limit := min(best["time"], LIMIT))
        # A time limit is heeded only after a round, which may take a slow method minutes on a large instance.
        allowed = START + limit + min(limit, SHORT)
        run = isolated(_race, *race, seconds=allowed).value if limit > TINY else _race(*race)
        if run is not None and run["status"] != "stopped" and run["time"] < best["time"]:
            best = run
    ratio = f"{own['time'] / best['time']:.2f}" if own["status"] != "stopped" else "stopped"
    return [folder.name, f"`{problem}`", ", ".join(ran), flows.seconds(own["time"]), best["method"], ratio]


def auto(folder: Path, write: bool) -> None:
    """Every flow problem on each instance of pairs, and on the others those of reference.csv."""
    subprocess.run([sys.executable, "-m", "distflow", "compile", "--quiet"], check=True)
    cases = {case for case in flows.references(folder) if (folder / case[0]).is_dir()}
    for instance in {file.parent for file in folder.glob("*/demands.*")}:
        if not instance.name.endswith(VARIANTS):
            cases |= {(instance.name, problem) for problem in ("min-cost", "concurrent", "max-flow")}
    rows = []
    for name, problem in sorted(cases):
        outcome = isolated(_auto_row, folder / name, problem, seconds=10 * LIMIT, gigabytes=12)
        if row := [name, f"`{problem}`", outcome.failure, "", "", ""] if outcome.failure else outcome.value:
            print(*row, flush=True)
            rows.append(row)
    header = ["Instance", "Problem", "`auto` ran", "Seconds", "Quickest", "`auto` over the quickest"]
    slower = [row for row in rows if row[-1] != "1.00"]
    others = [f"The other {len(rows) - len(slower)}", "", "", "", "The one that `auto` ran", "1.00"]
    publish("auto", header, [*slower, others], write)


def all_small(folder: Path) -> list[tuple]:
    return [measure(folder, *run) for run in SMALL]


def small(folder: Path, write: bool) -> None:
    outcome = isolated(all_small, folder, seconds=LIMIT * len(SMALL))
    assert outcome.value is not None, outcome.failure
    rows = [
        [name, f"`{problem}`", f"`{method}`", f"{gap:g}", summary["status"], summary["rounds"], f"{seconds:.2f}"]
        for (name, problem, method, gap), (seconds, summary) in zip(SMALL, outcome.value, strict=True)
    ]
    publish("small", ["Instance", "Problem", "Method", "Gap", "Status", "Rounds", "Seconds"], rows, write)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", type=Path)
    parser.add_argument("--write", action="store_true", help="put the tables into the manual")
    parser.add_argument("--only", choices=("small", "wide", "auto"))
    arguments = parser.parse_args()
    for table in (small, wide, auto):
        if arguments.only in (None, table.__name__):
            table(arguments.instances, arguments.write)
