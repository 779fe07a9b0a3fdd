"""A time limit that expires at a chosen check, so that no test of it depends on the machine's speed."""

import math

import numpy as np

import distflow
from distflow.model import stopping

LIMIT = 1e6
"""The time limit to give. Only the `Clock` reaches it."""


class Clock:
    """Stands still for a number of readings, and then leaps past the limit. A stop reads it at each check."""

    def __init__(self, monkeypatch):
        self.expire_at(math.inf)
        monkeypatch.setattr(stopping, "perf_counter", self._read)

    def expire_at(self, reading):
        self.readings, self._last = 0, reading

    @property
    def has_expired(self):
        return self.readings > self._last

    def round_ends(self, instance, problem, most=math.inf, **options):
        """How many readings a solve has taken at the end of each of its rounds."""
        self.expire_at(math.inf)
        ends = []
        options = {"threads": 1, "callback": lambda _: ends.append(self.readings) or len(ends) >= most, **options}
        distflow.solve(instance, problem, time_limit=LIMIT, **options)
        return ends

    def _read(self):
        self.readings += 1
        return 1e18 if self.has_expired else -1e18


def cuts_of(clock, instance, problem, rounds=4, tries=5, **options):
    """The results of solves whose time runs out at checks spread over the first rounds, from the first to the last.

    None of them may finish the round in which that happens.
    """
    ends = np.array(clock.round_ends(instance, problem, rounds, **options))
    for reading in np.unique(np.linspace(0, ends[-1] - 1, tries).astype(int)):
        clock.expire_at(reading)
        result = distflow.solve(instance, problem, time_limit=LIMIT, **options)
        assert result.rounds == np.count_nonzero(ends <= reading)
        assert result.stop_reason == "time-limit" or result.status != "stopped"
        yield result
