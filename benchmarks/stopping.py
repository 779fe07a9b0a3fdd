"""Times how long Ctrl-C takes to give a result, when it comes early in a long round."""

import argparse
import signal
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

import distflow
from benchmarks.harness import isolated, publish
from distflow.model import stopping

INTO_ROUND, INTO_SOLVE = 0.5, 3.0
"""The seconds to the signal from the end of the last whole round or, if none is let finish, from the start."""


class Case(NamedTuple):
    instance: str
    problem: str
    options: dict[str, Any]
    rounds: int
    """How many are let finish before the signal."""


CHAIN, BLOCKS = "A supply chain of 1,500 products", "40 blocks that take 0.25 s each"
CASES = (
    Case(CHAIN, "min-cost", {}, 2),
    Case("planar1000", "concurrent", {"method": "nesterov"}, 2),
    Case("asn2k", "max-flow", {"method": "garg-konemann"}, 2),
    Case("planar1000", "min-cost", {"method": "column-generation"}, 7),
    Case("planar1000", "min-cost", {"method": "gk-budget"}, 2),
    Case("netgen-13", "min-cost", {"method": "ipm", "theory": True}, 0),
    Case("kdl", "max-flow", {"k_paths": 8}, 0),
    Case("uscarrier-growth", "expansion", {"failures": "links"}, 5),
    Case("kdl", "concurrent", {"failures": "links"}, 2),
    Case(BLOCKS, "min-max", {}, 1),
    Case(BLOCKS, "min-max", {"workers": 2}, 1),
)


def supply_chain(products: int, factories: int = 5, warehouses: int = 100, stores: int = 500) -> distflow.Instance:
    """Each product has its own costs from the factories to the warehouses, whose throughput all products share."""
    rng = np.random.default_rng(1)
    demand = rng.poisson(100 * rng.lognormal(size=(products, 1)), (products, stores)).astype(float)
    sizes = [factories, warehouses, warehouses, stores]
    factory, gate, dock, store = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    depots = rng.random((warehouses, 2))
    lanes = [
        (factory[:, None], gate, np.inf, 0.0),
        (gate, dock, 0.95 * demand.sum() / warehouses, 0.0),
        (gate, dock, np.inf, 0.3),
        (dock[:, None], store, np.inf, cdist(depots, rng.random((stores, 2)))),
    ]
    parts = [_table(tail=tail, head=head, capacity=capacity, cost=cost) for tail, head, capacity, cost in lanes]
    made, product = np.repeat(demand.sum(1, keepdims=True) / factories, factories, axis=1), np.arange(products)[:, None]
    inbound = cdist(rng.random((products * factories, 2)), depots).reshape(products, -1)
    return distflow.Instance(
        {name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
        supplies=_table(commodity=product, node=np.r_[factory, store], supply=np.c_[made, -demand]),
        commodity_edges=_table(commodity=product, edge=np.arange(factories * warehouses), cost=inbound),
    )


def _table(**columns: Any) -> dict[str, Any]:
    return {name: cells.ravel() for name, cells in zip(columns, np.broadcast_arrays(*columns.values()), strict=True)}


def slow_blocks() -> list[Any]:
    class SlowJob:  # A local class reaches the workers by value.
        def __init__(self, hours: Any) -> None:
            self.hours = hours

        def best(self, price: Any, cost_weight: float) -> tuple[Any, Any]:
            time.sleep(0.25)
            x = np.eye(len(price))[np.argmin(price * self.hours)]
            return x, x * self.hours

    return [SlowJob(hours) for hours in np.random.default_rng(1).uniform(1, 9, (40, 4))]


def interrupted(folder: Path, case: Case) -> tuple[float | None, float, bool]:
    """The length of the last whole round, the seconds from the signal to the result, and whether that has a flow.

    All is on CPU time, the stop's own wait too, so that other work on the machine does not count. But blocks sleep.
    """
    solve: Callable[..., Any]
    if case.instance == BLOCKS:
        instance, solve = None, partial(distflow.solve_blocks, slow_blocks(), at_most=np.ones(4))
        clock, timer, alarm = time.perf_counter, signal.ITIMER_REAL, signal.SIGALRM
    else:
        instance = supply_chain(1500) if case.instance == CHAIN else distflow.read(folder / case.instance)
        solve = partial(distflow.solve, instance)
        clock, timer, alarm = time.process_time, signal.ITIMER_PROF, signal.SIGPROF
    vars(stopping)["perf_counter"] = clock
    signal.signal(alarm, lambda *_: signal.raise_signal(signal.SIGINT))
    ends, wait = [clock()], INTO_ROUND if case.rounds else INTO_SOLVE

    def watch(progress: distflow.Progress) -> None:
        ends.append(clock())
        if progress.round == case.rounds:
            signal.setitimer(timer, wait)

    if not case.rounds:
        signal.setitimer(timer, wait)
    result = solve(case.problem, threads=1, callback=watch, **case.options)
    delay = clock() - ends[case.rounds] - wait
    assert result.stop_reason == "interrupt"
    assert case.instance in (CHAIN, BLOCKS) or distflow.verify(instance, result)  # The chain's check takes minutes.
    return ends[case.rounds] - ends[case.rounds - 1] if case.rounds else None, delay, result.objective is not None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", type=Path)
    parser.add_argument("--only", default="", help="a part of the names to run")
    parser.add_argument("--write", action="store_true", help="put the table into the docs")
    args, rows = parser.parse_args(), []
    for case in (case for case in CASES if args.only in case.instance):
        flags = (f"--{name.replace('_', '-')} {value}".removesuffix(" True") for name, value in case.options.items())
        run = isolated(interrupted, args.instances, case, seconds=600)
        cells = [run.failure, "", ""]
        if run.value:
            last, delay, has_flow = run.value
            cells = ["none" if last is None else f"{last:.1f}", f"{delay:.1f}", "yes" if has_flow else "no"]
        rows.append([case.instance, f"`{' '.join([case.problem, *flags])}`", *cells])
        print(*rows[-1], flush=True)
    header = ["Instance", "Solve", "Last whole round, s", "From Ctrl-C to the result, s", "Has a solution"]
    publish("stopping", header, rows, args.write)


if __name__ == "__main__":
    main()
