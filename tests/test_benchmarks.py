import re
from pathlib import Path

from benchmarks.__main__ import ALL, STANDALONE

HOME = Path(__file__).parents[1] / "benchmarks"


def test_make_bench_runs_every_benchmark_that_writes_a_table_and_gives_it_the_instances_if_it_needs_them():
    texts = {
        ".".join(file.relative_to(HOME).with_suffix("").parts): file.read_text() for file in HOME.rglob("[!_]*.py")
    }
    writers = {name: text for name, text in texts.items() if '"--write"' in text}
    assert sorted(ALL) == sorted(writers)
    needy = {name for name, text in writers.items() if re.search(r'add_argument\("(instances|folder)"', text)}
    assert needy == set(ALL) - set(STANDALONE)
