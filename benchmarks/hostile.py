"""Solves seeded small hostile instances with `auto`, and judges each by another solver or in exact arithmetic."""

import argparse
import logging
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import distflow
from benchmarks.harness import isolated, publish
from tests.support import chains, hostile
from tests.support.hostile import hostile_tables, judge, with_own_edges
from tests.support.hostile_cases import JUDGED, hostile_case
from tests.support.hostile_verdict import judge_case

BATCH = 1000
FAULTS = ("stalled", "wrong", "crashed")


def judge_own(seed: int, problem: str) -> tuple[distflow.Result, str]:
    instance = distflow.Instance(**with_own_edges(seed))
    result = distflow.solve(instance, problem, threads=1, shards=1 + seed % 3)
    verdict = "verified" if distflow.verify(instance, result) else "wrong"
    return result, "stalled" if result.status == "stopped" else verdict


def judge_plain(seed: int, problem: str) -> tuple[distflow.Result, str]:
    return judge(hostile_tables(seed), problem, shards=1 + seed % 3)


def judge_features(seed: int, problem: str) -> tuple[distflow.Result, str]:
    return judge_case(hostile_case(problem, seed))


def judge_chain(seed: int, problem: str) -> tuple[distflow.Result, str]:
    instance = distflow.Instance(**(tables := chains.random_chain(seed)))
    result = distflow.solve(instance, problem, threads=1, shards=1 + (seed % 5 == 0), paths=seed % 4 > 0)
    return result, chains.judge_result(instance, result, chains.least_cost(tables)).split(":")[0]


def judge_plan(seed: int, problem: str) -> tuple[distflow.Result, str]:
    """Every second chain has two failures."""
    instance = distflow.Instance(**(tables := chains.with_growth(chains.random_chain(seed), seed)))
    last = len(tables["edges"]["tail"]) - 1
    closed, failures = [[last], [last - 1, last - 2]], {"scenario": [*"abb"], "edge": [last, last - 1, last - 2]}
    result = distflow.solve(instance, problem, threads=1, failures=failures if seed % 2 else None, paths=seed % 5 > 0)
    return result, chains.judge_result(instance, result, chains.least_growth(tables, closed * (seed % 2))).split(":")[0]


class Series(NamedTuple):
    judge: Callable[[int, str], tuple[distflow.Result, str]]
    problems: tuple[str, ...]
    instances: int
    """For each problem."""
    headings: dict[str, str]
    """Of the good verdicts."""


AS_HIGHS = {"optimal": "HiGHS's optimum", "infeasible": "Infeasible, as for HiGHS"}
TABLES = {
    "hostile": Series(
        judge_plain, hostile.PROBLEMS, 10_000, {"agrees": "As HiGHS", "proved": "HiGHS differs; proved exactly"}
    ),
    "hostile-chains": Series(judge_chain, ("min-cost",), 10_000, AS_HIGHS),
    "hostile-plans": Series(judge_plan, ("expansion",), 2_000, AS_HIGHS),
    "hostile-own": Series(judge_own, hostile.PROBLEMS, 1_000, {"verified": "Verified"}),
    "hostile-features": Series(
        judge_features, (*JUDGED,), 910, {"agrees": "As the other solver", "verified": "It has no answer; verified"}
    ),
}


def tally(table: str, problem: str, seeds: range) -> Counter[str]:
    warnings.simplefilter("error")
    logging.disable(logging.WARNING)  # Each solve says what it assumed.
    counts: Counter[str] = Counter()
    for seed in seeds:
        try:
            result, verdict = TABLES[table].judge(seed, problem)
        except Exception as error:
            counts["crashed"] += 1
            print(f"seed {seed}, {problem}: {error!r}", flush=True)
            continue
        counts[verdict] += 1
        counts["changed"] += len(result.summary.get("methods_run", ())) > 1
        if verdict in FAULTS:
            print(f"seed {seed}, {problem}: {verdict}", flush=True)
    return counts


def tally_all(table: str, problem: str, count: int, at_once: int) -> Counter[str]:
    def batch(first: int) -> Counter[str]:
        outcome = isolated(tally, table, problem, range(first, min(first + BATCH, count)), seconds=2 * BATCH)
        return outcome.value or sys.exit(f"{problem}, seeds from {first}: {outcome.failure}")

    with ThreadPoolExecutor(at_once) as batches:
        return sum(batches.map(batch, range(0, count, BATCH)), Counter())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--count", type=int, help="of instances for each problem, in place of each table's own")
    parser.add_argument("--processes", type=int, default=1, help="to share each problem's batches")
    parser.add_argument("--write", action="store_true", help="put the tables into the docs")
    args, faults = parser.parse_args(), 0
    for table in args.only:
        series, rows = TABLES[table], []
        count = args.count or series.instances
        headings = series.headings | {name: name.title() for name in FAULTS} | {"changed": "Changed method"}
        for problem in series.problems:
            counts = tally_all(table, problem, count, args.processes)
            rows.append([f"`{problem}`", f"{count:,}", *(f"{counts[name]:,}" for name in headings)])
            faults += sum(counts[name] for name in FAULTS)
        publish(table, ["Problem", "Instances", *headings.values()], rows, args.write)
    sys.exit(faults > 0)


if __name__ == "__main__":
    main()
