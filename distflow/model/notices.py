"""How the user is told of something that is no error."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

_logger = logging.getLogger("distflow")
notify = _logger.info
"""For progress. What bears on the meaning of a result goes through `assume`."""


@dataclass
class Account:
    """What a result's summary says of its input."""

    notices: list[str] = field(default_factory=list)
    """What was assumed."""
    not_read: list[str] = field(default_factory=list)
    """The files, sheets and columns that played no part."""


_account: ContextVar[Account | None] = ContextVar("account", default=None)


@contextmanager
def accounting() -> Iterator[Account]:
    """Collects what `assume` and `pass_over` are told inside the block, on this thread."""
    token = _account.set(account := Account())
    try:
        yield account
    finally:
        _account.reset(token)


def assume(notice: str) -> None:
    """Says what the input was taken to mean. It is a warning, so that Python shows it with no set-up."""
    account = _account.get() or Account()
    if notice not in account.notices:
        account.notices.append(notice)
        _logger.warning(notice)


def pass_over(place: str) -> None:
    """Lists a file, sheet or column as not read."""
    account = _account.get() or Account()
    if place not in account.not_read:
        account.not_read.append(place)


class Rounds(str):
    """A notice that also says how many rounds the solve will take, for a progress bar."""

    total: int

    def __new__(cls, text: str, total: int) -> "Rounds":
        notice = super().__new__(cls, text)
        notice.total = total
        return notice
