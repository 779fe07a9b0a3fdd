"""A linear program that HiGHS keeps, so that each solve starts from the basis of the one before."""

import threading
from typing import Any, Literal, NamedTuple

import highspy
import numpy as np
from scipy.sparse import csc_array, csr_array

from distflow.model.arrays import Floats, Ints
from distflow.model.programs.general_form import GeneralForm
from distflow.model.stopping import check_stop

TOLERANCES = (1e-10, 1e-9, 1e-7)
"""The first is the finest that HiGHS takes. If a solve fails, it begins afresh with the next."""

PIVOTS = 2000
"""Between two looks at whether to stop. Fewer heed a stop sooner, and each look costs a factorization."""
MOST_PIVOTS = 200
"""For each row and column. A solve that takes more is going round in circles."""

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "solver": "simplex",
    "simplex_strategy": 0,  # The primal method if the basis is feasible, and otherwise the dual.
    "presolve": "off",
    "small_matrix_value": 1e-12,
    "large_matrix_value": np.inf,
    "infinite_bound": np.inf,
    "infinite_cost": np.inf,
    "simplex_iteration_limit": PIVOTS,
}
_DUAL = 1
"""A program that is large enough for the interior point method is also quicker by the dual method."""
_STATUS = highspy.HighsModelStatus
Ending = Literal["optimal", "infeasible", "unbounded", "failed"]
_ENDINGS: dict[Any, Ending] = {
    _STATUS.kOptimal: "optimal",
    _STATUS.kInfeasible: "infeasible",
    _STATUS.kUnbounded: "unbounded",
}


class BasicSolution(NamedTuple):
    x: Floats
    price: Floats
    """A column's reduced cost is its cost plus Σ price·entry. So a row at its `at_least` has a negative price."""


class HighsModel:
    def __init__(self, form: GeneralForm) -> None:
        self._highs: Any = highspy.Highs()
        self._set_options(_OPTIONS)
        self._set_tolerance(TOLERANCES[0])
        (rows, columns), matrix = form.matrix.shape, form.matrix
        sizes = columns, rows, matrix.nnz, int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0
        terms = form.cost, form.lower, form.upper, form.at_least, form.at_most
        self._highs.passModel(*sizes, *terms, matrix.indptr, matrix.indices, matrix.data, np.zeros(columns, np.int32))

    def __getstate__(self) -> tuple[GeneralForm, list[int], list[int]]:
        basis = self._highs.getBasis()
        columns, rows = ([*map(int, each)] * basis.valid for each in (basis.col_status, basis.row_status))
        return self.form(), columns, rows

    def __setstate__(self, state: tuple[GeneralForm, list[int], list[int]]) -> None:
        HighsModel.__init__(self, state[0])
        if state[1]:
            basis = highspy.HighsBasis()
            basis.col_status, basis.row_status = ([*map(highspy.HighsBasisStatus, each)] for each in state[1:])
            basis.alien = False
            self._highs.setBasis(basis)

    def form(self) -> GeneralForm:
        lp = self._highs.getLp()
        stored = lp.a_matrix_
        kind = csc_array if stored.format_ == highspy.MatrixFormat.kColwise else csr_array
        matrix = csr_array(kind((stored.value_, stored.index_, stored.start_), shape=(lp.num_row_, lp.num_col_)))
        sides = lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_
        return GeneralForm(np.array(lp.col_cost_), matrix, *map(np.array, sides))

    def set_cost(self, cost: Floats) -> None:
        """Of the first columns."""
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Of the first columns."""
        self._highs.changeColsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)

    def set_limits(self, rows: Ints, at_least: Floats, at_most: Floats) -> None:
        for row, low, high in zip(rows.tolist(), at_least.tolist(), at_most.tolist(), strict=True):
            self._highs.changeRowBounds(row, low, high)

    def add_columns(self, entries: csr_array, lower: Floats, upper: Floats) -> None:
        """`entries` has a row for each new column. Their cost is 0."""
        count = len(lower)
        places = entries.indptr[:-1], entries.indices
        self._highs.addCols(count, np.zeros(count), lower, upper, entries.nnz, *places, entries.data)

    def drop_columns(self, columns: Ints) -> None:
        self._highs.deleteCols(len(columns), columns.astype(np.int32))

    def forget(self) -> None:
        """Keep nothing of earlier solves but the basis, so that a pickled copy gives the same answers to the bit.

        HiGHS's own scaling is turned off, since it would depend on whether the first solve had a basis.
        """
        self._highs.setOptionValue("simplex_scale_strategy", 0)
        if (basis := self._highs.getBasis()).valid:
            self._highs.clearSolver()
            self._highs.setBasis(basis)

    def solve(self) -> Ending:
        ending = self._pivot()
        for tolerance in TOLERANCES[1:]:
            if ending == "failed":
                self._highs.clearSolver()
                self._set_tolerance(tolerance)
                ending = self._pivot()
                self._set_tolerance(TOLERANCES[0])
        return ending

    def solve_afresh(self) -> Ending:
        """By the interior point method, which gains nothing from a basis but ends on one. A stop waits for it."""
        self._highs.clearSolver()
        self._set_options({"solver": "ipm", "presolve": "on"})
        ending = self._pivot()
        self._set_options({"solver": "simplex", "presolve": "off", "simplex_strategy": _DUAL})
        return ending if ending == "optimal" else self.solve()

    def vertex(self) -> BasicSolution:
        found = self._highs.getSolution()
        return BasicSolution(np.array(found.col_value), -np.array(found.row_dual))

    def _pivot(self) -> Ending:
        highs = self._highs
        # HiGHS starts workers for each thread that calls it. A user's own thread keeps whatever HiGHS has there.
        highs.setOptionValue("threads", int(threading.current_thread().name == "distflow"))
        for _ in range(1 + MOST_PIVOTS * (highs.getNumRow() + highs.getNumCol()) // PIVOTS):
            check_stop()
            if highs.run() == highspy.HighsStatus.kError:  # As when a user's block has started more workers here.
                highs.setOptionValue("threads", 0)
                highs.run()
            if highs.getModelStatus() != _STATUS.kIterationLimit:
                break
        return _ENDINGS.get(highs.getModelStatus(), "failed")

    def _set_tolerance(self, tolerance: float) -> None:
        self._set_options({f"{side}_feasibility_tolerance": tolerance for side in ("primal", "dual")})

    def _set_options(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
