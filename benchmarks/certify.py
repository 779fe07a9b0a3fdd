"""Solves and verifies every instance in reference.csv with the default settings, and checks its optimum."""

import argparse
import sys
import tempfile
from pathlib import Path
from typing import Any

import distflow
from benchmarks import flows
from benchmarks.harness import isolated


def solve_and_verify(path: Path, problem: str) -> tuple[dict[str, Any], str | None]:
    trips = path.with_name(path.name.replace("_net.", "_trips.")) if "_net." in path.name else None
    instance = distflow.read(path, trips)
    with tempfile.TemporaryDirectory() as out:
        summary = distflow.solve(instance, problem, out=out).summary
        return summary, distflow.verify(instance, out).fault


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", type=Path)
    parser.add_argument("--only", default="", help="a part of the names to run")
    args, failures = parser.parse_args(), 0
    for (name, problem), reference in flows.references(args.instances).items():
        if args.only not in name:
            continue
        outcome = isolated(solve_and_verify, args.instances / name, problem, seconds=600, gigabytes=12)
        summary, fault = outcome.value or (None, outcome.failure)
        if fault is None and not flows.agrees(summary, *reference):
            fault = f"{summary['status']}, from {summary['lower_bound']} to {summary['upper_bound']}"
        failures += fault is not None
        print(f"{name:36}{problem:18}{fault or 'certified by ' + summary['method']}", flush=True)
    sys.exit(1 if failures else 0)


if __name__ == "__main__":
    main()
