"""The shapes of instance that methods accept, and why a given instance does not have one."""

import numpy as np
import pyarrow.compute as pc

from distflow.model.combinations import check_combination, has_own_limit
from distflow.model.errors import InputError
from distflow.model.model import FLOW_TABLES, PROGRAM_TABLES, Model
from distflow.model.problems import PROBLEMS, Shape
from distflow.model.routes.path_limits import refuse_path_limits
from distflow.model.supply.features import chain_features


def misfit(model: Model, shape: Shape, problem: str) -> str | None:
    """The table or cell that keeps the instance from having this shape. Bad input raises."""
    foreign = FLOW_TABLES if shape == "program" else PROGRAM_TABLES
    if shape == "program":
        model.table("matrix")
    else:
        _require_flow_tables(model, problem)
    try:
        _refuse_tables(model, foreign, f"{problem} does not use this table")
        check_combination(model, problem)
        if shape not in ("pairs", "layers"):
            _refuse_tables(model, ("allowed_paths",), "this method cannot keep to allowed paths")
            refuse_path_limits(model, "this method cannot keep limits on delay or hops")
            _refuse_tables(model, ("turns",), "this method cannot keep to the bans and penalties of turns")
        for feature, place in chain_features(model, problem).items() if shape != "chain" else ():
            raise InputError(f"{place}: this method takes no {feature}")
        if (
            shape == "chain"
            and "supplies" not in model.tables
            and not ("demands" in model.tables and model.demand_summary.pairs)
        ):
            raise InputError(f"{model.origin}: there are no supplies and no demands")
        if shape in ("pairs", "layers", "commodities", "chain"):
            _refuse_single_commodity_columns(model, problem, takes_lower=shape == "chain" and problem != "concurrent")
        if shape == "pairs":
            _refuse_tables(model, ("supplies", "commodity_edges"), "this method takes only source-sink pairs")
        if shape == "layers" and "commodity_edges" in model.tables:
            model.table("commodity_edges").refuse(has_own_limit(model), "capacity", "this method takes no own limits")
        if shape == "layers":
            _refuse_tables(model, ("supplies",), "this method takes only source-sink pairs")
        if shape in ("plain", "single", "lossy"):
            _refuse_several_commodities(model)
        if shape in ("plain", "single"):
            model.table("edges").refuse(model.network.gain != 1, "gain", "this method takes no gains")
        if shape == "plain":
            model.table("edges").refuse(model.network.lower > 0, "lower", "this method takes no lower bounds")
            if model.demand_summary.pairs == 0:
                raise InputError(f"{model.origin_of('demands')}: there is no pair")
    except InputError as error:
        return str(error)
    return None


def implied_problem(model: Model) -> str:
    """The problem to solve when the user names none."""
    if model.problem is not None:
        return model.problem
    if "supplies" in model.tables:
        return "min-cost"
    if "matrix" not in model.tables:
        model.table("edges")
        flows = [name for name, problem in PROBLEMS.items() if not problem.is_program]
        raise InputError(f"choose a --problem: {', '.join(flows)}")
    rows = model.table("rows")
    covers = (rows.numbers("at_least", 0.0) > 0).any()
    packs = np.isfinite(rows.numbers("at_most", np.inf)).any()
    return "mixed" if covers and packs else "covering" if covers else "packing"


def _refuse_infinite_costs(model: Model, problem: str) -> None:
    """What is closed may cost anything."""
    cause = f"{{}} is not finite, and {problem} uses the costs; close the edge%s with capacity 0, or give a finite cost"
    if model.network.has_infinite_cost:
        edges = model.table("edges")
        edges.refuse(np.isinf(edges.numbers("cost", 0.0)) & (model.network.capacity > 0), "cost", cause % "")
    own = model.tables.get("commodity_edges")
    if own is not None and (is_infinite := np.isinf(own.numbers("cost", 0.0))).any():
        own.refuse(is_infinite & (own.numbers("capacity", np.inf) > 0), "cost", cause % " to this commodity")


def _require_flow_tables(model: Model, problem: str) -> None:
    network, spec = model.network, PROBLEMS[problem]
    if spec.uses_costs:
        _refuse_infinite_costs(model, problem)
    needs_demands = "supplies" not in model.tables or spec.may_reject
    is_circulation = spec.uses_costs and not spec.may_reject and ((network.lower > 0) | (network.cost < 0)).any()
    has_demands = "demands" in model.tables or (needs_demands and not is_circulation)
    if has_demands and model.demand_summary.uncapped and not spec.may_reject:
        cause = f"{problem} routes every demand, so none can be inf"
        model.table("demands").refuse(np.isinf(model.demands.amount), "demand", cause)


def _refuse_tables(model: Model, names: tuple[str, ...], cause: str) -> None:
    for name in names:
        if name in model.tables:
            model.table(name).fail(None, None, cause)


def _refuse_single_commodity_columns(model: Model, problem: str, takes_lower: bool) -> None:
    edges, network = model.table("edges"), model.network
    cause = "a lower bound needs one commodity, and simplex or ipm; or min-cost or expansion on any paths"
    edges.refuse((network.lower > 0) & (not takes_lower), "lower", cause)
    edges.refuse(network.gain != 1, "gain", "a gain needs one commodity, and ipm")
    if PROBLEMS[problem].has_delays:
        edges.refuse((network.cost < 0) & (network.capacity > 0), "cost", "{} is negative, and so no free-flow time")
    elif PROBLEMS[problem].uses_costs:
        edges.refuse(network.cost < 0, "cost", "a negative cost needs one commodity, and simplex or ipm")


def _refuse_several_commodities(model: Model) -> None:
    _refuse_tables(model, ("commodity_edges",), "this method takes one commodity, with the edges' own costs")
    count = model.demand_summary.pairs if "demands" in model.tables else 0
    if "supplies" in model.tables:
        table = model.table("supplies")
        count += pc.count_distinct(table.ids("commodity")).as_py() if "commodity" in table else 1
    if count > 1:
        origin = model.origin_of("supplies" if "supplies" in model.tables else "demands")
        raise InputError(f"{origin}: there are {count:,} commodities, and this method takes one")
