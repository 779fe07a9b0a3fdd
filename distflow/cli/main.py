"""The `distflow` command. Subcommands import what is slow only when they run, so that help is instant."""

import sys

import click

from distflow._version import __version__
from distflow.cli.check import check
from distflow.cli.compile import compile_kernels
from distflow.cli.convert import convert
from distflow.cli.generate import generate
from distflow.cli.report import report
from distflow.cli.solve import solve
from distflow.cli.starting import print_any_text
from distflow.cli.submit import job, submit
from distflow.cli.traffic import select_link, skim
from distflow.cli.verify import verify
from distflow.model.errors import ON_COMMAND_LINE, DistflowError, InputError


@click.group(
    commands=[solve, check, verify, report, skim, select_link, convert, generate, compile_kernels, submit, job],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="distflow")
def distflow() -> None:
    """Certified multicommodity flows on networks too large for an LP solver.

    Exit status: 0 solved; 2 bad input or usage; 3 proved infeasible or unbounded; 4 stopped early, with the
    best result so far; 130 the same after Ctrl-C; 1 anything else, and a failed verify.
    """


def main() -> None:
    print_any_text()
    speaking = ON_COMMAND_LINE.set(True)
    try:
        sys.exit(distflow.main(prog_name="distflow", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except click.Abort:
        sys.exit(130)
    except MemoryError:
        click.echo("error: out of memory", err=True)
        sys.exit(1)
    except DistflowError as error:
        click.echo(f"error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        ON_COMMAND_LINE.reset(speaking)
