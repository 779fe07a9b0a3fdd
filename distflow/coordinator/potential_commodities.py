"""`potential` for `concurrent`, where each commodity is a min-cost flow block."""

from collections.abc import Iterator

from distflow.coordinator import potential_pairs
from distflow.coordinator.blocks import SharedRows, until_stalled
from distflow.coordinator.commodities import Fleet
from distflow.coordinator.potential import MinMax
from distflow.coordinator.run import Conclusion, Job, Round, Run
from distflow.model.shapes import misfit


def start(job: Job) -> Run:
    """Plain pairs are commodities too, but their blocks are shortest paths, which are far cheaper."""
    if misfit(job.model, "pairs", job.settings.problem) is None:
        return potential_pairs.start(job)
    return Fleet(job).unless_stranded(_Run)


class _Run:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self.rows = fleet, SharedRows(fleet.pool, fleet.limit, False)

    def rounds(self) -> Iterator[Round]:
        method = MinMax(self.rows, self.fleet.job.settings)
        method.begin()
        method.resume(self.fleet.earlier_prices())
        return until_stalled(method.rounds())

    def conclude(self) -> Conclusion:
        return self.fleet.conclude(self.rows.price)
