"""Each kind of bad input exits 2 with file, row, column and cause, and nothing is written."""

import io

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

EDGES, DEMANDS = "tail,head,capacity,cost\na,b,5,1\n", "source,sink,demand\na,b,1\n"
TNTP = "<NUMBER OF LINKS> 2\n<END OF METADATA>\n1 2 5 1 1 ;\n"


def parquet(metadata=None, **columns):
    table = pa.table({"tail": ["a", "a"], "head": ["b", "b"], "capacity": [5, 5], **columns}, metadata=metadata)
    pq.write_table(table, sink := io.BytesIO())
    return sink.getvalue()


FAULTS = [
    ("edges.csv", None, ["net: the table 'edges' is missing"]),
    ("demands.csv", None, ["net: the table 'demands' is missing"]),
    ("edges.csv", "", ["edges.csv: the file is empty"]),
    ("edges.csv", "tail,head,capacity\n", ["edges.csv: the table has no rows"]),
    ("edges.csv", "tail,head,lanes\na,b,1\n", ["column 'capacity'", "missing", "lanes", "--column capacity="]),
    ("edges.csv", "a,b,1\nb,a,1\n", ["column 'tail'", "missing"]),
    ("edges.csv", "from,source,to,capacity\na,x,b,1\n", ["'from' and 'source'", "--column tail="]),
    ("edges.csv", "tail,head,capacity,cost,cost\na,b,1,1,2\n", ["column 'cost': 2 columns have this name"]),
    ("edges.csv", EDGES + "b,a,NaN,1\n", ["row 1 (line 3), column 'capacity': NaN"]),
    ("edges.csv", EDGES + "b,a,NA,1\n", ["row 1 (line 3), column 'capacity': 'NA' is not a number"]),
    ("edges.csv", "Roads\n\nFrom,To,Cap (t)\na,b,1\n\nb,a,-2\n", ["row 1 (line 6), column 'Cap (t)': -2 is negative"]),
    ("edges.csv", EDGES + "b,a,1,inf\n", ["row 1 (line 3), column 'cost'", "not finite"]),
    ("edges.csv", EDGES + ",a,1,1\n", ["row 1 (line 3), column 'tail': the cell is empty"]),
    ("edges.csv", EDGES + "b,a\n", ["line 3, column 'capacity': the row has 2 cells"]),
    ("edges.csv", EDGES + "b,a,1,000,1\n", ["line 3: the row has 5 cells", "quotes"]),
    ("edges.csv", 'tail,head,capacity,note\na,b,1,"x\nb,a,1,y\n', ["line 2: a quote opens here and never closes"]),
    ("edges.csv", "tail;head;capacity\na;b;1,5\na;b;2,5\nb;a;2.5\n", ["row 2 (line 4), column 'capacity'", "comma"]),
    ("edges.csv", "tail,head,capacity,undirected\na,b,1,maybe\n", ["row 0 (line 2), column 'undirected'", "'maybe'"]),
    ("edges.csv", (EDGES + "é,ü,1,1\n").encode() + b"\xe9,b,1,1\n", ["line 4", "not UTF-8", "--encoding"]),
    ("edges.csv", EDGES + "#4,a\n", ["line 3, column 'capacity'"]),
    ("edges.csv", b"PK\x03\x04 and so on", ["workbook"]),
    ("edges.csv", b"\x1f\x8b\x08 and so on", ["gzip", "damaged"]),
    ("demands.csv", DEMANDS + "a,B,1\n", ["row 1 (line 3), column 'sink': node 'B' is on no edge, but there is 'b'"]),
    ("demands.csv", DEMANDS + "a,b,\n", ["row 1 (line 3), column 'demand': the cell is empty"]),
    ("demands.csv", DEMANDS + "a,b,-1\n", ["row 1 (line 3), column 'demand': -1 is negative"]),
    ("demands.csv", ",a,b\na,0,x\nb,1,0\n", ["row 0 (line 2), column 'b': 'x' is not a number"]),
    ("demands.csv", ",a,b\na,0,1\nb,-1,0\n", ["row 1 (line 3), column 'a': -1 is negative"]),
    ("demands.csv", ",a,b\na,0,1\nb,1,0\nc,1,1\n", ["line 4, from 'c' to 'a'", "node 'c' is on no edge"]),
    ("nodes.csv", "node\na\nb\na\n", ["row 2 (line 4), column 'node'", "twice"]),
    ("edges.parquet", parquet(capacity=[1, float("nan")]), ["row 1, column 'capacity': NaN"]),
    ("edges.parquet", parquet(capacity=[1, -3]), ["row 1, column 'capacity': -3 is negative"]),
    ("edges.parquet", parquet(head=["b", None]), ["row 1, column 'head': the cell is empty"]),
    ("edges.parquet", parquet(tail=[1.0, 1.5]), ["row 1, column 'tail': 1.5 is not a whole number"]),
    ("edges.parquet", parquet(capacity=[[1], [2]]), ["column 'capacity': expected numbers"]),
    ("edges.parquet", parquet()[:-20], ["not a readable Parquet file"]),
    ("edges.parquet", parquet({"distflow": '{"format": 99}'}), ["format 99 is from a later distflow"]),
    ("x.tntp", TNTP, ["<NUMBER OF LINKS> is 2, but there are 1"]),
    ("x.tntp", TNTP + "2 1 five 1 1 ;\n", ["line 4, column 'capacity': 'five' is not a number"]),
    ("x.tntp", TNTP + "2 1 -5 1 1 ;\n", ["row 1 (line 4), column 'capacity': -5 is negative"]),
    ("x.tntp", "<END OF METADATA>\nOrigin 1\n2 : 1;\n", ["--demands"]),
    ("x.min", "p min 2 2\na 1 2 0 1 1\n", ["states 2 arcs, but there are 1"]),
    ("x.min", "p min 2 1\na 1 3 0 1 1\n", ["(line 2), column 'head': node 3 is not between 1 and 2"]),
    ("x.min", "p sp 2 1\na 1 2 1\n", ["line 1: expected 'p min"]),
    ("x.max", "p max 2 1\nn 1 s\na 1 2 1\n", ["sink"]),
    ("x.graphml", "<graphml>\n<graph>", ["not valid GraphML", "line 3"]),
    ("x.json", '{"nodes": []}', ["'links'"]),
]


@pytest.mark.parametrize("command", ["solve", "convert"])
@pytest.mark.parametrize(("name", "content", "words"), FAULTS, ids=[f"{n}-{f[0]}" for n, f in enumerate(FAULTS)])
def test_bad_input(command, name, content, words, run, save, tmp_path):
    files = {"edges.csv": EDGES, "demands.csv": DEMANDS}
    files = {other: text for other, text in files.items() if other.split(".")[0] != name.split(".")[0]}
    for file, text in (files if content is None else files | {name: content}).items():
        save(f"net/{file}", text)
    instance = f"net/{name}" if name.startswith("x.") else "net"
    out = ["--out", "out"] if command == "solve" else ["out"]
    outcome = run(command, instance, *out, "--problem", "min-cost")
    assert (outcome.status, outcome.out) == (2, "")
    for word in words if content is None else [name, *words]:
        assert word in outcome.err
    assert [file.name for file in tmp_path.iterdir()] == ["net"]


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--column", "cost=toll"], "there is no column 'toll'"),
        (["--column", "price=cost"], "must be one of tail"),
        (["--column", "cost"], "NAME=HEADER"),
        (["--encoding", "rot13"], "not a known text encoding"),
        (["--demands", "nowhere.csv"], "nowhere.csv: no such file"),
    ],
)
def test_bad_flags(flags, complaint, run, save):
    save("net/demands.csv", DEMANDS)
    outcome = run("solve", save("net/edges.csv", EDGES).parent, "--problem", "min-cost", *flags)
    assert outcome.status == 2 and complaint in outcome.err


def test_two_files_for_one_table(run, save):
    save("net/edges.csv", EDGES)
    outcome = run("solve", save("net/edges.parquet", parquet()).parent)
    assert outcome.status == 2 and "both edges.csv and edges.parquet" in outcome.err
