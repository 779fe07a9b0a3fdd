"""Matrices of demands in any shape."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import distflow
from tests.support.samples import pairs


def ring(save, names):
    return save(
        "e.csv", "from,to,cap\n" + "".join(f"{a},{b},1\n" for a, b in zip(names, np.roll(names, 1), strict=True))
    )


@pytest.mark.parametrize("seed", range(24))
def test_pivot_tables(seed, save, tmp_path):
    rng, names = (
        np.random.default_rng(seed),
        [[1, 2, 3, 4, 5, 6], list("ABCDOV"), ["Ely", "Rye", "Ayr", "Diss"]][seed % 3],
    )
    trips = pd.DataFrame(
        rng.choice(names, (rng.integers(2, 9), 2)), columns=["origin", "destination"]
    ).drop_duplicates()
    trips["trips"] = rng.integers(1, 99, len(trips)) + 0.5
    pivot = trips.pivot_table("trips", "origin", "destination", "sum", margins=seed % 2 == 1)
    pivot.to_csv(tmp_path / "d.csv")
    pivot.to_excel(tmp_path / "d.xlsx")
    pivot.rename(index=str, columns=str).to_parquet(tmp_path / "d.parquet")
    pivot.rename_axis(index=None).to_csv(tmp_path / "unnamed.csv", sep=";", decimal=",")
    pivot.T.to_csv(tmp_path / "transposed.csv")
    pl.DataFrame(trips.to_dict("list")).pivot("destination", index="origin").write_csv(tmp_path / "polars.csv")
    expected = sorted((str(a), str(b), amount) for a, b, amount in trips.itertuples(index=False))
    for file in ("d.csv", "d.xlsx", "d.parquet", "unnamed.csv", "transposed.csv", "polars.csv"):
        assert pairs(distflow.read(ring(save, names), tmp_path / file)) == expected, file
    assert pairs(distflow.Instance(pd.read_csv(ring(save, names)), pivot)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "Plant,3,4\n1,5,6\n2,-,8\n",
        "Trips in 2030\n\nFrom \\ To,3.0,4.0,Total\n1,5,6,11\n2,,8,8\nTotal,5,14,19\n",
        "Sum of trips,Column Labels,,\nRow Labels,3,4,Grand Total\n1,5,6,11\n2,,8,8\nGrand Total,5,14,19\n",
        ",trips,trips\ndestination,3,4\norigin,,\n1,5,6\n2,,8\n",
        "origin,3,4,All\n1,5,6,5.5\n2,,8,8\nAll,5,7,6.333\n",
        "origin,3,4,\n1,5,6,11\n2,,8,8\n,5,14,19\n",
    ],
)
def test_matrices_as_people_lay_them_out(text, save):
    assert pairs(distflow.read(ring(save, [1, 2, 3, 4]), save("d.csv", text))) == [
        ("1", "3", 5),
        ("1", "4", 6),
        ("2", "4", 8),
    ]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("1,2,3\n2,3,4\n3,2,1\n4,1,1\n", "the column is missing"),
        ("origin,goal,qty\n1,2,3\n2,3,4\n", "--column source=NAME"),
        ("origin,goal,qty\na,b,3\n", "--column sink=NAME"),
        ("origin,destination,qty\n1,2,3\n", "--column demand=qty"),
        ("origin,1,2\n1,0,1\n2,1,0\n2,1,0\n", "two rows"),
        ("origin,3,4,Total\n1,5,6,99\n", "'Total' is on no edge"),
    ],
)
def test_what_is_no_matrix_is_refused(text, complaint, save):
    with pytest.raises(distflow.InputError, match=complaint):
        pairs(distflow.read(ring(save, [1, 2, 3, 4]), save("d.csv", text)))
