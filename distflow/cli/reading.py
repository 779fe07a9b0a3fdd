"""The argument and flags with which every command names an instance."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from distflow._instance import Instance


def instance_options(command: Callable[..., Any]) -> Callable[..., Any]:
    command = click.option("--demands", metavar="FILE", help="The demands, if INSTANCE is an edge list.")(command)
    return click.argument("instance")(command)


def take_instance(options: dict[str, Any]) -> "Instance":
    """Read the instance, and remove from `options` all that `instance_options` put there."""
    from distflow._instance import read

    return read(options.pop("instance"), options.pop("demands"))
