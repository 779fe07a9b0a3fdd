"""Solves seeded small hostile instances with `auto`, and judges each by HiGHS or in exact arithmetic."""

import argparse
import sys
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import distflow
from benchmarks.harness import isolated, publish
from tests.support.hostile import PROBLEMS, hostile_tables, judge, with_own_edges

BATCH, AT_ONCE = 500, 2
"""Nothing is timed here, so batches may share the machine."""


def judge_own(seed: int, problem: str) -> tuple[distflow.Result, str]:
    instance = distflow.Instance(**with_own_edges(seed))
    result = distflow.solve(instance, problem, threads=1, shards=1 + seed % 3)
    verdict = "verified" if distflow.verify(instance, result) else "wrong"
    return result, "stalled" if result.status == "stopped" else verdict


def judge_plain(seed: int, problem: str) -> tuple[distflow.Result, str]:
    return judge(hostile_tables(seed), problem, shards=1 + seed % 3)


TABLES = {
    "hostile": (judge_plain, 10_000, {"agrees": "As HiGHS", "proved": "HiGHS differs; proved exactly"}),
    "hostile-own": (judge_own, 1_000, {"verified": "Verified"}),
}
"""Each table's judge, its number of instances, and the headings of its good verdicts."""


def tally(table: str, problem: str, seeds: range) -> Counter[str]:
    warnings.simplefilter("error")
    counts: Counter[str] = Counter()
    for seed in seeds:
        try:
            result, verdict = TABLES[table][0](seed, problem)
        except Exception as error:
            counts["wrong"] += 1
            print(f"seed {seed}, {problem}: {error!r}", flush=True)
            continue
        counts[verdict] += 1
        counts["changed"] += len(result.methods_run) > 1
        if verdict in ("stalled", "wrong"):
            print(f"seed {seed}, {problem}: {verdict}", flush=True)
    return counts


def tally_all(table: str, problem: str, count: int) -> Counter[str]:
    def batch(first: int) -> Counter[str]:
        outcome = isolated(tally, table, problem, range(first, min(first + BATCH, count)), seconds=2 * BATCH)
        return outcome.value or sys.exit(f"{problem}, seeds from {first}: {outcome.failure}")

    with ThreadPoolExecutor(AT_ONCE) as batches:
        return sum(batches.map(batch, range(0, count, BATCH)), Counter())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--count", type=int, help="of instances, in place of each table's own")
    parser.add_argument("--write", action="store_true", help="put the tables into the docs")
    args, faults = parser.parse_args(), 0
    for table in args.only:
        count, rows = args.count or TABLES[table][1], []
        headings = TABLES[table][2] | {"stalled": "Stalled", "wrong": "Wrong", "changed": "Changed method"}
        for problem in PROBLEMS:
            counts = tally_all(table, problem, count)
            rows.append([f"`{problem}`", f"{count:,}", *(f"{counts[name]:,}" for name in headings)])
            faults += counts["stalled"] + counts["wrong"]
        publish(table, ["Problem", "Instances", *headings.values()], rows, args.write)
    sys.exit(faults > 0)


if __name__ == "__main__":
    main()
