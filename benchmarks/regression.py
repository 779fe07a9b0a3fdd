"""Compares this checkout with another on every row of reference.csv and planning.csv: rounds, time and memory."""

import argparse
import csv
import logging
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.harness import DOCS, isolated

MOST_RATIOS = {"rounds": 1.2, "seconds": 1.1, "gigabytes": 1.03}
"""Of this checkout's figure to the other's. Memory has only the room that two runs of the same code need."""
TURNS = 3
"""A row that seems to be worse is measured again, up to this many times, and each checkout's best counts."""
SECONDS_OF_REPEATS = 1.0


class Figures(NamedTuple):
    rounds: int
    seconds: float
    gigabytes: float


def timed_solves(checkout: Path, path: Path, problem: str, options: dict[str, Any]) -> tuple[int, float]:
    """The rounds, and the least processor time of several solves on one thread. The first also loads the kernels."""
    sys.path.insert(0, str(checkout))
    import distflow

    if not Path(distflow.__file__).is_relative_to(checkout):
        raise RuntimeError(f"{checkout} is no checkout of distflow")
    logging.getLogger("distflow").setLevel(logging.ERROR)
    instance, times = distflow.read(path), list[float]()
    while len(times) < 2 or sum(times[1:]) < SECONDS_OF_REPEATS:
        began = time.process_time()
        rounds = distflow.solve(instance, problem, threads=1, **options).rounds
        times.append(time.process_time() - began)
    return rounds, min(times)


def measure(checkout: Path, path: Path, problem: str, options: dict[str, Any]) -> Figures:
    outcome = isolated(timed_solves, checkout, path, problem, options, seconds=900, gigabytes=12)
    if outcome.failure:
        sys.exit(f"{checkout}, {path.name}, {problem}: {outcome.failure}")
    rounds, seconds = outcome.value
    return Figures(rounds, seconds, outcome.peak_gb)


def compare(checkouts: list[Path], path: Path, problem: str, options: dict[str, Any]) -> tuple[Figures, Figures]:
    runs: list[list[Figures]] = [[] for _ in checkouts]
    for _ in range(TURNS):
        for own, checkout in zip(runs, checkouts, strict=True):
            own.append(measure(checkout, path, problem, options))
        ours, theirs = (Figures(*map(min, zip(*own, strict=True))) for own in runs)
        if not worse_in(ours, theirs):
            break
    return ours, theirs


def worse_in(ours: Figures, theirs: Figures) -> list[str]:
    return [name for name, most in MOST_RATIOS.items() if getattr(ours, name) > most * getattr(theirs, name)]


def cases(instances: Path) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each instance's name, its problem and the options. A plan need not serve the demand that a failure cuts off."""
    for name in ("reference.csv", "planning.csv"):
        with (instances / name).open() as file:
            for row in csv.DictReader(file):
                family = row.get("flags", "").removeprefix("--failures ")
                yield row["instance"], row["problem"], {"failures": family, "allow_cut_off": True} if family else {}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", type=Path)
    parser.add_argument("other", type=Path, help="the other checkout, as `git worktree add` makes one")
    parser.add_argument("--only", default="", help="a part of the names to run")
    args, table = parser.parse_args(), csv.writer(sys.stdout, lineterminator="\n")
    checkouts, is_worse = [DOCS.parent.resolve(), args.other.resolve()], False
    table.writerow(["instance", "problem", *Figures._fields, *(f"{one}_ratio" for one in Figures._fields), "worse_in"])
    for name, problem, options in (case for case in cases(args.instances) if args.only in case[0]):
        ours, theirs = compare(checkouts, args.instances / name, problem, options)
        ratios = [f"{one / other:.2f}" if other else "" for one, other in zip(ours, theirs, strict=True)]
        worse = worse_in(ours, theirs)
        is_worse |= bool(worse)
        figures = ours.rounds, f"{ours.seconds:.3g}", f"{ours.gigabytes:.2f}"
        table.writerow([name, problem, *figures, *ratios, " ".join(worse)])
        sys.stdout.flush()
    sys.exit(is_worse)


if __name__ == "__main__":
    main()
