"""Runs every benchmark that writes a table, one after another. Without the instances, only those that need none."""

import argparse
import subprocess
import sys
import time
from pathlib import Path

QUICK = ("quick.searches", "quick.startup")
STANDALONE = ("hostile", "linear_programs", "cluster.driver_memory", "interior", *QUICK)
"""These need no instances."""
ALL = (
    *("sizes", "hostile", "linear_programs", "cluster.soak", "cluster.driver_memory"),
    *("scale", "wide_area", "single", *QUICK, "peers", "floods", "allowed_paths", "traffic", "planning"),
    *("programs", "papers", "steps", "interior", "cluster.actors", "cluster.shards"),
)
"""First those that count, and then those that need the machine to themselves."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", type=Path, nargs="?")
    parser.add_argument("--quick", action="store_true", help="only those in benchmarks/quick")
    parser.add_argument("--write", action="store_true", help="put the tables and plots in docs/")
    args, failed = parser.parse_args(), []
    if args.instances is not None and not (args.instances / "reference.csv").is_file():
        parser.error(f"{args.instances} has no reference.csv: see docs/benchmarks.md")
    subprocess.run([sys.executable, "-m", "distflow", "compile", "--quiet"], check=True)
    for name in QUICK if args.quick else ALL:
        if name not in STANDALONE and args.instances is None:
            print(f"## {name}: left out, as it needs the instances\n", flush=True)
            continue
        print(f"## {name}\n", flush=True)
        arguments, began = [] if name in STANDALONE else [str(args.instances.resolve())], time.monotonic()
        command = [sys.executable, "-m", f"benchmarks.{name}", *arguments, *["--write"] * args.write]
        if subprocess.run(command, cwd=Path(__file__).parents[1], check=False).returncode:
            failed.append(name)
        print(f"{name} {'failed after' if name in failed else 'took'} {time.monotonic() - began:.0f} s\n", flush=True)
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
