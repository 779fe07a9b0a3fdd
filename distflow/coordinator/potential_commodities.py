"""`potential` for `concurrent`, where each commodity is a min-cost flow block."""

from collections.abc import Iterator

from distflow.coordinator.blocks import SharedRows, until_stalled
from distflow.coordinator.commodities import Fleet
from distflow.coordinator.potential import MinMax
from distflow.coordinator.run import Conclusion, Job, Round, Run


def start(job: Job) -> Run:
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
