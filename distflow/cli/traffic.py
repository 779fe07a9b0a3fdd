"""`distflow skim` and `distflow select-link`."""

from typing import Any

import click

from distflow.cli.reading import instance_options, take_instance

_out = click.option("--out", metavar="FILE", required=True, help="A name that ends in .csv, .parquet or .omx.")


@click.command()
@instance_options
@click.argument("result")
@_out
def skim(result: str, out: str, **options: Any) -> int:
    """Write the time and cost between all zones of INSTANCE, at the flow of the RESULT folder."""
    import distflow

    table = distflow.skim(take_instance(options), result, out=out)
    click.echo(f"{out}: {len(table):,} times and costs")
    return 0


@click.command("select-link")
@click.argument("result")
@click.option("--edge", type=int, multiple=True, metavar="ROW", help="An edge by its row, from 0. May be repeated.")
@click.option("--between", nargs=2, multiple=True, metavar="TAIL HEAD", help="Edges by their ends. May be repeated.")
@click.option("--by", type=click.Choice(["demand", "edge"]), default="demand", show_default=True)
@_out
def select_link(result: str, edge: tuple[int, ...], between: tuple[tuple[str, str], ...], by: str, out: str) -> int:
    """Write whose trips use some edges in the RESULT folder or, by edge, where else those trips go."""
    import distflow

    if not (edge or between):
        raise click.UsageError("select an edge with --edge or --between")
    table = distflow.select_link(result, [*edge, *between], by=by, out=out)
    click.echo(f"{out}: {len(table):,} {by}{'s' * (len(table) != 1)}")
    return 0
