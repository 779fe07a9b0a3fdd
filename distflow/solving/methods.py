"""Which method solves which problem on which shape of instance, and the reason when none does."""

import importlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Literal, cast

import numpy as np
import pyarrow.compute as pc

from distflow.coordinator.driver import gap_plus_overload
from distflow.coordinator.run import Run
from distflow.model.combinations import check_combination, suits_one_kernel
from distflow.model.errors import InputError
from distflow.model.model import Model
from distflow.model.problems import Shape
from distflow.model.routes.path_limits import limit_column
from distflow.model.settings import Settings, flag
from distflow.model.shapes import misfit
from distflow.model.supply.features import is_chain
from distflow.results.solution import Round
from distflow.runtime.job import Job
from distflow.solving.checkpointing import Checkpointing
from distflow.solving.fallback import Fallback, Leg

if TYPE_CHECKING:  # It imports kernels.
    from distflow.coordinator.engine.loop import Engine
    from distflow.coordinator.warm_start import Reusable

FLOWS = ("min-cost", "concurrent", "max-flow")
SINGLE = ("min-cost", "max-flow", "min-cost-max-flow")
ROADS = ("equilibrium", "system-optimum")
PROGRAMS = ("packing", "covering", "mixed")

OPTIONS = ("budget", "integer", "theory", "order", "randomized_rounding", "unit_weights")
"""The settings that only some methods honour."""

CONFINED = {"allowed_paths": " on allowed paths", "path_limits": " with limits on delay or hops"}
"""The ways to rule some paths out, which are options of the methods too, each as a message names it."""

FLOW_SINKS, FLOW_PAIRS, FLOW_GAP = 8, 2000, 1e-5
"""`potential` holds a source's flow where `multipliers` holds its pairs' paths. It is the faster from this many sinks
for each source and this many pairs, unless the gap is finer than this."""

CROWDED_SINKS, CROWDED_SHARE = 100, 0.75
"""Many edges end up full where demand may be rejected, and in a fabric. There it takes this many sinks, which are
this share of the nodes."""

RESTART_PAIRS = 100_000
"""Up to this many pairs, `multipliers` is the quicker to go on from the intact `max-flow` after a failure."""

FABRIC_ARCS = 3.5
"""A fabric has equal capacities, and at least this many arcs for each node. Roads have fewer."""

_PLANS = {None: " with free routing and no modules", "modules": " with whole modules", "ecmp": " with --routing ecmp"}

PLAN_SHARDS = 8
"""For the last two kinds, whatever the workers. In `cutting-planes` each seeks a scenario that a plan fails."""

ENGINE = "engine.compose"

_BY_BLOCKS = ("commodities", "chain")
"""The shapes whose blocks are min-cost flows."""

SUCCESSORS = {
    "pairs": ("multipliers", "column-generation"),
    "layers": ("column-generation",),
    "commodities": ("column-generation",),
    "chain": ("column-generation", "multipliers"),
    "program": ("potential",),
}
FLOW_PATIENCE = 30
"""Rounds that fail to halve the gap before `auto` leaves `potential`, which is slow where most edges are full. Shards
that move at once take shorter steps, so each doubling of the shards adds half as many again."""

CHAIN_PATIENCE, VARIABLES_PER_ROUND = 8, 2500
"""In a supply chain, `multipliers` gets that many such rounds, or one for every so many variables. The exact master of
`column-generation` then takes about as long as those rounds have."""

SMALL_EDGES, SMALL_PAIRS, SMALL_PATIENCE = 600, 5000, 40
"""On an instance this small `column-generation` is cheap, so the method before it gets only this many such rounds."""

EXACT_GAP, EXACT_PAIRS, EXACT_ROWS = 1e-6, 300_000, 3000
"""Below that gap, `column-generation` takes over a `min-cost` that has slowed down, with up to so many pairs and priced
edges. Its master holds every path, and is dense in those edges."""


@dataclass(frozen=True)
class Solver:
    method: str
    shape: Shape
    problems: tuple[str, ...]
    module: str
    """In `distflow.coordinator`, with `start(job) -> Run`. Imported only when chosen."""
    options: tuple[str, ...] = ()
    reads_on_workers: bool = False
    """Whether its shards can read their own pairs, and write their own paths."""
    successors: tuple["Solver", ...] = ()
    """Those that `auto` goes on with, in turn, if this one stalls."""
    plans_as: Literal["modules", "ecmp"] | None = None
    """The kind of expansion that it alone solves, and no other."""

    @property
    def is_on_paths(self) -> bool:
        return self.shape in ("pairs", "layers")

    def start(self, job: Job) -> Run:
        run: Run = importlib.import_module(f"distflow.coordinator.{self.module}").start(job)
        return run

    def reusable(self, job: Job) -> "Reusable | None":
        """The method on shards that can serve many solves, if it has such."""
        build = getattr(importlib.import_module(f"distflow.coordinator.{self.module}"), "reusable", None)
        return None if build is None or job.settings.theory else build(job)

    def run(self, job: Job, saves: Checkpointing | None = None, first: Callable[[Job], Run] | None = None) -> Run:
        """The method with its successors, and with advice if the demands turn out not to fit.

        `first` starts the method in place of `start`, as on shards that exist already.
        """
        legs = [Leg(each.method, each.start, *_patience(each, job)) for each in (self, *self.successors)]
        legs[0] = legs[0]._replace(start=first or self.start, gives_way=None if first else _giving_way(self, job))
        ran = job.earlier.summary.get("methods_run", ()) if job.resumed and job.earlier else ()
        start = partial(Fallback, legs=legs, ran=ran) if self.successors else legs[0].start
        return _advised(job, start(job) if saves is None else saves.start(job, start))


def _patience(solver: Solver, job: Job) -> tuple[float, float]:
    """As in `Leg`."""
    if solver.shape == "chain" and solver.method == "multipliers":
        return max(CHAIN_PATIENCE, _arc_variables(job) / VARIABLES_PER_ROUND), 1.0
    if solver.shape not in ("pairs", "layers", "commodities"):
        return math.inf, 1.0
    if solver.shape == "pairs" and solver.method == "potential":
        return FLOW_PATIENCE * (1 + math.log2(job.shards) / 2), 0.25
    return SMALL_PATIENCE if _is_small(job.model) else math.inf, 1.0


def _is_small(model: Model) -> bool:
    pairs = model.demand_summary.pairs if "demands" in model.tables else 0
    return bool(model.network.limited.sum() <= SMALL_EDGES and pairs <= SMALL_PAIRS)


def _giving_way(solver: Solver, job: Job) -> Callable[[Run, Round], bool] | None:
    """The last digits of a `min-cost` come slowly from `multipliers`, and in a few rounds from an exact master."""
    is_fine = solver.module == ENGINE and job.settings.spec.may_overload and job.settings.gap < EXACT_GAP
    if not is_fine or _is_small(job.model) or job.model.demand_summary.pairs > EXACT_PAIRS:
        return None

    def gives_way(run: Run, figures: Round) -> bool:
        price = cast("Engine", run).warm_start().price
        has_few_rows = price is not None and int(np.count_nonzero(price)) <= EXACT_ROWS
        return has_few_rows and gap_plus_overload(figures) < EXACT_GAP

    return gives_way


def _arc_variables(job: Job) -> int:
    """About how many flows the commodities have on all the edges, in all of a plan's scenarios."""
    model, supplies = job.model, job.model.tables.get("supplies")
    count = int(np.count_nonzero(model.demand_summary.per_source)) if "demands" in model.tables else 0
    if supplies is not None:
        count += pc.count_distinct(supplies.ids("commodity")).as_py() if "commodity" in supplies else 1
    return count * len(model.network.tail) * (len(job.settings.scenarios) if job.settings.spec.adds_capacity else 1)


def _advised(job: Job, run: Run) -> Run:
    problem = job.settings.spec
    may_not_fit = not (problem.is_program or problem.has_delays or problem.may_reject or problem.adds_capacity)
    if not (job.advises and may_not_fit) or misfit(job.model, "pairs", problem.name):
        return run
    from distflow.solving.studies.infeasibility import WithAdvice  # It imports a method's kernels.

    return WithAdvice(job, run)


# `auto` takes the first that fits, except as `_suits_potential` says.
# Pairs are commodities too, so a method's row for pairs comes before its other one.
# fmt: off
SOLVERS = (
    Solver("push-relabel", "plain", ("max-flow",), "push_relabel"),
    Solver("simplex", "single", SINGLE, "simplex"),
    Solver("simplex", "single", ("min-cost",), "grigoriadis_khachiyan.limit", ("limit", "theory")),
    Solver("multipliers", "pairs", (*FLOWS, "fair"), ENGINE, ("budget", *CONFINED), reads_on_workers=True),
    Solver("potential", "pairs", ("concurrent", "max-flow"), "grigoriadis_khachiyan.pairs", ("theory", "order"),
           reads_on_workers=True),
    Solver("potential", "commodities", ("concurrent",), "grigoriadis_khachiyan.commodities", ("theory", "order")),
    Solver("ipm", "lossy", SINGLE, "lee_sidford.flows", ("theory", "unit_weights")),
    Solver("multipliers", "chain", ("min-cost", "concurrent"), "engine.chains", ("budget",)),
    Solver("multipliers", "commodities", ("max-flow",), "multipliers.commodities"),
    Solver("multipliers", "layers", (*FLOWS, "fair", "expansion"), ENGINE, ("budget", *CONFINED)),
    Solver("multipliers", "chain", ("expansion",), "engine.chains"),
    Solver("cutting-planes", "layers", ("expansion",), "modules.run", (*CONFINED,), plans_as="modules"),
    Solver("ecmp", "layers", ("expansion",), "equal_cost_plan", plans_as="ecmp"),
    Solver("multipliers", "program", PROGRAMS, "multipliers.programs"),
    Solver("potential", "program", PROGRAMS, "grigoriadis_khachiyan.programs", ("theory", "order")),
    Solver("column-generation", "pairs", FLOWS, "column_generation.pairs", ("budget", *CONFINED)),
    Solver("column-generation", "chain", ("min-cost", "concurrent", "expansion"), "column_generation.arcs",
           ("budget",)),
    Solver("column-generation", "commodities", ("max-flow",), "column_generation.commodities"),
    Solver("column-generation", "layers", FLOWS, "column_generation.pairs", ("budget", *CONFINED)),
    Solver("column-generation", "program", ("minimize", "maximize"), "dantzig_wolfe.linear"),
    Solver("gradient-projection", "pairs", ROADS, ENGINE, (*CONFINED,), reads_on_workers=True),
    Solver("gk-budget", "commodities", ("min-cost",), "grigoriadis_khachiyan.commodities",
           ("budget", "theory", "order")),
    Solver("nesterov", "pairs", ("concurrent", "max-flow"), "bienstock_iyengar.flows", ("theory",)),
    Solver("nesterov", "program", PROGRAMS, "bienstock_iyengar.programs", ("theory",)),
    Solver("nesterov-pl", "pairs", ("concurrent", "max-flow"), "bienstock_iyengar.flows", ("theory",)),
    Solver("nesterov-pl", "program", PROGRAMS, "bienstock_iyengar.programs", ("theory",)),
    Solver("garg-konemann", "pairs", ("max-flow",), "garg_konemann.max_flow",
           ("integer", "theory", "randomized_rounding", "allowed_paths")),
)
# fmt: on


def choose(model: Model, settings: Settings, begun: str | None = None) -> Solver:
    """`auto` keeps to the method with which a checkpoint has `begun`, whatever it would choose today."""
    for_problem = [solver for solver in SOLVERS if settings.problem in solver.problems]
    for_problem = [solver for solver in for_problem if ("limit" in solver.options) == (settings.limit is not None)]
    check_combination(model, settings.problem, settings)
    plan = _kind_of_plan(model, settings)
    for_problem = [solver for solver in for_problem if solver.plans_as == plan]
    if settings.limit is not None and (objection := misfit(model, "single", settings.problem)):
        raise InputError(f"--limit needs one commodity without gains: {objection}")
    rules = ["allowed_paths"] * (settings.k_paths is not None or "allowed_paths" in model.tables)
    rules += ["path_limits"] * (limit_column(model) is not None)
    confined = "".join(CONFINED[rule] for rule in rules)
    for_problem = [solver for solver in for_problem if {*rules} <= {*solver.options}]
    if settings.failures is not None:  # A scenario is checked as a flow of several commodities.
        needs_paths = confined or "turns" in model.tables
        shape: Shape = "chain" if is_chain(model, settings.problem) else "commodities"
        shape = "layers" if needs_paths else shape
        if objection := misfit(model, shape, settings.problem):
            asked_by = "--failures" if settings.has_failures else "--series" if settings.series else "--routing ecmp"
            raise InputError(f"{asked_by} cannot study this instance: {objection}")
        for_problem = [solver for solver in for_problem if solver.is_on_paths or solver.shape in _BY_BLOCKS]
    misfits = {shape: misfit(model, shape, settings.problem) for shape in {s.shape for s in for_problem}}
    objections = {solver: misfits[solver.shape] or _unknown_option(solver, settings) for solver in for_problem}
    fitting = [solver for solver, objection in objections.items() if objection is None]
    if settings.method == "auto" and fitting and fitting[0].shape == "pairs" and _suits_potential(model, settings):
        fitting.sort(key=lambda solver: solver.method != "potential")
    if settings.method == "auto" and fitting and settings.has_many_scenarios and suits_one_kernel(model, settings):
        fitting.sort(key=lambda solver: (solver.method, solver.shape) != ("column-generation", "pairs"))
    if settings.method == "auto" and fitting:
        fitting.sort(key=lambda solver: solver.method != begun)
        first = fitting[0]
        shapes = _BY_BLOCKS if first.shape in _BY_BLOCKS else (first.shape,)
        others = {solver.method: solver for solver in reversed(fitting) if solver.shape in shapes}
        return replace(first, successors=tuple(others[m] for m in _after(first) if m in others))
    for solver in fitting:
        if settings.method == solver.method:
            return solver

    asked = [solver for solver in for_problem if settings.method in ("auto", solver.method)]
    asked.sort(
        key=lambda solver: (misfits[solver.shape] is not None, solver.shape != "chain", solver.shape != "commodities")
    )
    if settings.method == "auto":
        raise InputError(_why_none(settings, asked, misfits, confined))
    names = ", ".join(dict.fromkeys(solver.method for solver in fitting))
    cause = f" here: {objections[asked[0]]}" if asked else ""
    if settings.limit is not None and not asked:
        cause = " with --limit"
    elif confined and not asked:
        cause = confined
    if settings.spec.adds_capacity and not asked and (plan or not confined):
        cause = _PLANS[plan]
    advice = f"Methods that do: {names}" if names else "Nor does any other method"
    raise InputError(f"--method {settings.method} does not solve {settings.problem}{cause}. {advice}")


def _after(first: Solver) -> tuple[str, ...]:
    """A method that comes first need not follow itself."""
    methods = SUCCESSORS.get(first.shape, ())
    return methods[methods[:1] == (first.method,) :]


def _kind_of_plan(model: Model, settings: Settings) -> str | None:
    if not settings.spec.adds_capacity:
        return None
    return "ecmp" if settings.routing == "ecmp" else "modules" if "modules" in model.tables else None


def _why_none(settings: Settings, solvers: list[Solver], misfits: dict[Shape, str | None], confined: str) -> str:
    """For a user who named no method, so in terms of the flags and the input alone."""
    given = _given_options(settings)
    for name in given:
        takers = [solver for solver in SOLVERS if name in solver.options]
        problems = list(dict.fromkeys(problem for solver in takers for problem in solver.problems))
        if settings.problem not in problems:
            return f"{flag(name)} is for {_listed(problems)}, not {settings.problem}"
    willing = [solver for solver in solvers if set(given) <= set(solver.options)]
    flags = [*map(flag, given), *(flag(name) for name in ("limit", "series") if getattr(settings, name) is not None)]
    flags += ["--failures"] * settings.has_failures
    asked = f"{settings.problem} with {_listed(flags)}" if flags else settings.problem
    if willing:
        return f"no method solves {asked} here: {misfits[willing[0].shape]}"
    return f"no method solves {asked}{confined}; leave out {_listed([*map(flag, given)], 'or')}"


def _listed(words: Sequence[str], conjunction: str = "and") -> str:
    *others, last = words
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def _suits_potential(model: Model, settings: Settings) -> bool:
    demand_summary, network, nodes = model.demand_summary, model.network, len(model.network.through)
    sinks = demand_summary.pairs / max(int((demand_summary.per_source > 0).sum()), 1)
    if settings.failures is not None and settings.spec.may_reject and demand_summary.pairs <= RESTART_PAIRS:
        return False
    capacities, arcs = network.capacity[network.limited], len(network.tail) + network.undirected.sum()
    is_fabric = len(np.unique(capacities)) <= 1 and arcs >= FABRIC_ARCS * nodes
    least = max(CROWDED_SINKS, CROWDED_SHARE * nodes) if settings.spec.may_reject or is_fabric else FLOW_SINKS
    return sinks >= least and demand_summary.pairs >= FLOW_PAIRS and settings.gap >= FLOW_GAP


def _unknown_option(solver: Solver, settings: Settings) -> str | None:
    unknown = [name for name in _given_options(settings) if name not in solver.options]
    return f"{solver.method} has no {flag(unknown[0])}" if unknown else None


def _given_options(settings: Settings) -> list[str]:
    changed = (field.name for field in fields(settings) if getattr(settings, field.name) is not field.default)
    return [name for name in changed if name in OPTIONS]
