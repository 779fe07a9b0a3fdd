"""What shards cost in work, bytes and memory; a projection from that to a cluster; and a check of the projection.

`work`, `projection` and `breakdown` run the shards in turn on one thread, so they need one core. `traffic` and `memory`
start two actors. `check` compares with the clock, so it needs two idle cores. For example:

    python -m benchmarks.cluster.shards FOLDER breakdown --cases philadelphia asn2k:concurrent 1000000 --layouts 4x8
"""

import argparse
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.harness import isolated, publish, show
from benchmarks.metering import runs
from benchmarks.metering.meter import Cost, Layout, Link, summed

ALONE, TWO, SMALL, LARGE = Layout(1, 1), Layout(2, 1), Layout(4, 8), Layout(8, 16)
SLOW_ROUND_TRIP, SLOW_BYTES_PER_SECOND = 10e-3, 100e6 / 8
"""What the relay adds and allows: enough to make the network a large part of the time."""
TOLERANCE, CHECK_RUNS = 0.2, 2
"""A check against the clock takes the fastest of at least that many runs."""
ON_FEW_SHARDS = "asn2k:concurrent", "10000000:concurrent"
"""Not projected to the large layout: the first has too few sources for it, and the second takes too long."""
GENERATED = Path(__file__).parents[2] / "build/generated"

Rows = Iterator[Sequence[object]]


class Bench:
    """A run that several tables need is made once."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options, self.misses = options, 0
        self._metered: dict[tuple[str, int, Layout], runs.Metered] = {}

    def cases(self, *usual: str) -> Sequence[str]:
        return self.options.cases or usual

    def metered(self, name: str, shards: int, *layouts: Layout) -> runs.Metered:
        found = self._metered.get((name, shards, layouts[0]))
        if found is None or not found.costs.keys() >= set(layouts):
            tries = [self._run(runs.metered, self._case(name), shards, layouts) for _ in range(self.options.repeats)]
            found = min(tries, key=lambda run: total(run, layouts[0]).work)
            self._metered |= {(name, shards, layout): found for layout in layouts}
            print(f"{name}, {shards} shards: {found.rounds} rounds, {total(found, layouts[0])}", file=sys.stderr)
        return found

    def crowded(self, name: str, layout: Layout, repeats: int) -> runs.Metered:
        """Metered beside copies of itself, so that as many cores are busy as in a real run on this machine."""
        cores = math.prod(layout)
        solve = partial(self._run, runs.metered, self._case(name), cores, (layout,))
        with ThreadPoolExecutor(cores) as copies:
            tries = [copies.submit(solve) for _ in range(cores * repeats)]
        return min((each.result() for each in tries), key=lambda run: total(run, layout).work)

    def alone(self, name: str) -> float:
        """The seconds of one shard on one thread."""
        return total(self.metered(name, 1, ALONE), ALONE).work

    def real(
        self, name: str, shards: int, layout: Layout, slowed: tuple[float, float] | None, repeats: int
    ) -> runs.Real:
        tries = [self._run(runs.real, self._case(name), shards, layout, slowed) for _ in range(repeats)]
        return min(tries, key=lambda run: run.seconds)

    def _case(self, name: str) -> runs.Case:
        instance, _, problem = name.partition(":")
        folder = self.options.instances / instance
        if instance.isdigit():
            in_parts = not self.options.one_file
            folder = GENERATED / f"planar-{self.options.nodes}-{instance}{'-parts' * in_parts}"
            if not folder.exists():
                self._run(runs.write_generated, folder, self.options.nodes, int(instance), in_parts)
        return runs.Case(folder, problem or "min-cost")

    def _run(self, function: Callable[..., Any], *args: Any) -> Any:
        outcome = isolated(function, *args, seconds=runs.LIMIT + 600, gigabytes=self.options.gigabytes)
        if outcome.failure:
            raise SystemExit(f"{function.__name__}{args}: {outcome.failure}")
        return outcome.value


def total(run: runs.Metered, layout: Layout) -> Cost:
    return summed(run.costs[layout].values())


def titled(name: str) -> str:
    instance, _, problem = name.partition(":")
    return (f"{int(instance):,} pairs" if instance.isdigit() else instance) + (f", {problem}" if problem else "")


def terms(cost: Cost) -> list[str]:
    return [f"{seconds:.2f}" for seconds in (cost.slowest, cost.driver, cost.network(Link()))]


TERMS = "Slowest node, s", "Driver, s", "Network, s"


def work(bench: Bench) -> Rows:
    yield "Instance", "Rounds, 1 shard", "Rounds, 32 shards", "Work of 1 shard, s", "Work of 32 shards, times that"
    for name in bench.cases("philadelphia", "asn2k:concurrent", "asn2k:max-flow"):
        one, many = bench.metered(name, 1, ALONE), bench.metered(name, 32, SMALL)
        ratio = total(many, SMALL).work / bench.alone(name)
        yield titled(name), one.rounds, many.rounds, f"{bench.alone(name):.2f}", f"{ratio:.2f}"


def projection(bench: Bench) -> Rows:
    yield "Instance", "Nodes × threads", "Rounds", "Exchanges", "MB", *TERMS, "Projected speed-up"
    for name in bench.cases("philadelphia", "10000000", *ON_FEW_SHARDS):
        for layout in bench.options.layouts or ((SMALL,) if name in ON_FEW_SHARDS else (SMALL, LARGE)):
            run = bench.metered(name, math.prod(layout), layout)
            cost = total(run, layout)
            counts = run.rounds, f"{cost.exchanges:,}", f"{cost.bytes / 1e6:,.0f}"
            yield titled(name), layout, *counts, *terms(cost), f"{bench.alone(name) / cost.seconds(Link()):.1f}"


def breakdown(bench: Bench) -> None:
    """Where a projected solve spends its time. The coordinator's own time counts to the call that follows it."""
    for name in bench.cases("philadelphia"):
        for layout in bench.options.layouts or (SMALL,):
            run = bench.metered(name, math.prod(layout), layout)
            calls = sorted(run.costs[layout].items(), key=lambda call: -call[1].seconds(Link()))
            rows = []
            for call, cost in [*calls, ("all", total(run, layout))]:
                times = cost.work, cost.work / math.prod(layout), cost.slowest, cost.driver, cost.network(Link())
                figures = (f"{seconds:.3f}" for seconds in (*times, cost.seconds(Link())))
                rows.append((call, cost.exchanges, f"{cost.bytes / 1e6:.1f}", *figures))
            title = f"{titled(name)}, {layout}, {run.rounds} rounds"
            show((title, "Exchanges", "MB", "Work, s", "If spread evenly, s", *TERMS, "Projected, s"), rows)


def traffic(bench: Bench) -> Rows:
    yield "Instance", "Shards", "Actors", "Rounds", "MB through the driver", "MB by the meter"
    for name in bench.cases("philadelphia"):
        bench.metered(name, 32, ALONE, TWO)
        for shards, layout in ((2, TWO), (32, ALONE), (32, TWO)):
            run = bench.real(name, shards, layout, (0.0, math.inf), bench.options.repeats)
            cost = bench.metered(name, shards, layout)
            megabytes = (f"{size / 1e6:,.1f}" for size in (run.bytes, total(cost, layout).bytes))
            yield titled(name), shards, layout.nodes, run.rounds, *megabytes


def memory(bench: Bench) -> Rows:
    yield "Instance", "Actors", "Bytes for each pair, summed over the workers"
    for name in bench.cases("philadelphia", "10000000"):
        run = bench.real(name, TWO.nodes, TWO, None, bench.options.repeats)
        yield titled(name), TWO.nodes, f"{run.bytes_per_pair:,.0f}"


def check(bench: Bench) -> Rows:
    yield "Instance", "Network", "Actors × threads", "Measured, s", "Speed-up", "Projected, s", "Projected / measured"
    slow = Link(SLOW_BYTES_PER_SECOND, Link().round_trip + SLOW_ROUND_TRIP)
    networks = ("loopback", Link(), None), ("relay", slow, (SLOW_ROUND_TRIP, SLOW_BYTES_PER_SECOND))
    repeats = max(bench.options.repeats, CHECK_RUNS)
    for name in bench.cases("philadelphia"):
        meters = {layout: bench.crowded(name, layout, repeats) for layout in bench.options.layouts or (ALONE, TWO)}
        for network, link, slowed in networks:
            first = None
            for layout, metered in meters.items():
                run = bench.real(name, math.prod(layout), layout, slowed, repeats)
                assert (run.rounds, run.objective) == (metered.rounds, metered.objective), "not the same solve"
                projected, first = total(metered, layout).seconds(link), first or run.seconds
                bench.misses += abs(projected / run.seconds - 1) > TOLERANCE
                figures = run.seconds, first / run.seconds, projected, projected / run.seconds
                yield titled(name), network, layout, *(f"{figure:.2f}" for figure in figures)


TABLES = {table.__name__: table for table in (work, projection, traffic, memory, check)}


def layout_of(text: str) -> Layout:
    nodes, threads = map(int, text.split("x"))
    return Layout(nodes, threads)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("instances", type=Path)
    parser.add_argument("tables", nargs="*", help=f"Of {', '.join(TABLES)} and breakdown. Default: all but the last.")
    parser.add_argument("--cases", nargs="+", metavar="NAME[:PROBLEM]", help="A number is that many generated pairs.")
    parser.add_argument("--layouts", nargs="+", type=layout_of, metavar="NODESxTHREADS")
    parser.add_argument("--nodes", type=int, default=3200, help="Of a generated network. It is kept in build/.")
    parser.add_argument("--one-file", action="store_true", help="Generated demands go through the driver.")
    parser.add_argument("--repeats", type=int, default=1, help="Take the fastest of this many runs.")
    parser.add_argument("--gigabytes", type=float, default=18)
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.tables) - {*TABLES, "breakdown"}:
        parser.error(f"no such table: {', '.join(unknown)}")
    bench = Bench(options)
    for name in options.tables or TABLES:
        if name == "breakdown":
            breakdown(bench)
        else:
            header, *rows = TABLES[name](bench)
            publish(f"shards-{name}", header, rows, options.write)
    if bench.misses:
        raise SystemExit(f"The projection missed {bench.misses} real runs by more than {TOLERANCE:.0%}.")


if __name__ == "__main__":
    main()
