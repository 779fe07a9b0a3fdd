"""A set cover from tables: which sites for fire stations reach every district, at least cost?

The tables are in set_cover/. The same from the command line: distflow solve examples/set_cover
"""

from pathlib import Path

import distflow

TABLES = Path(__file__).parent / "set_cover"


def main():
    instance = distflow.read(TABLES)
    result = distflow.solve(instance, "covering")
    print(f"{result.status}: cost {result.objective:.2f}, and no choice of sites costs under {result.lower_bound:.2f}")
    for site in result.columns.to_pylist():
        print(f"{site['column']:>16}: build {site['x']:.2f}")
    for district in result.rows.to_pylist():
        print(f"{district['row']:>16}: reached {district['activity']:.2f} times, price {district['price']:.2f}")
    print("verified" if distflow.verify(instance, result) else "NOT verified")


if __name__ == "__main__":
    main()
