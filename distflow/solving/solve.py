"""A solve from end to end, once its method is chosen: the runtime, the rounds, checkpoints and the result."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa

from distflow.coordinator.driver import drive
from distflow.coordinator.run import Run
from distflow.formats.kept_instance import kept_tables
from distflow.formats.links import link_tables
from distflow.jit.compiler import announcing_compilation
from distflow.model.combinations import suits_one_kernel
from distflow.model.errors import InputError
from distflow.model.flows.scenarios import usable
from distflow.model.model import Model
from distflow.model.result import ResultData, Tables
from distflow.model.settings import Settings
from distflow.model.stopping import Stop
from distflow.results.gather import placed
from distflow.results.solution import Progress, Termination
from distflow.runtime.job import Job
from distflow.runtime.start import open_runtime
from distflow.solving.checkpointing import Checkpointing, as_begun
from distflow.solving.interrupts import Interrupts
from distflow.solving.methods import PLAN_SHARDS, Solver
from distflow.solving.posing import headers_of
from distflow.solving.preparation import InUsersTerms, prepared
from distflow.solving.summary import record_of
from distflow.storage.checkpoints import holding
from distflow.storage.folders import check_replaceable
from distflow.storage.results import RemoteTables, read_record, write_or_keep
from distflow.storage.uri import Location, Uri


@dataclass(frozen=True)
class Outputs:
    out: Location | None = None
    checkpoint: Location | None = None
    csv: bool = False

    def check(self) -> None:
        """Refuse, before any work is done, what could not be written after it."""
        if self.out is None:
            if self.csv:
                raise InputError("--csv needs --out")
            return
        out = Uri.of(self.out)
        if self.checkpoint is not None and (out.holds(other := Uri.of(self.checkpoint)) or other.holds(out)):
            raise InputError(f"--out {out} and --checkpoint {other} must not lie one within the other")
        check_replaceable(self.out, "result")

    def deliver(self, record: ResultData) -> ResultData:
        """Write the result if asked to. What is returned no longer needs the shards or the checkpoint."""
        if self.out is not None:
            write_or_keep(record, self.out, csv=self.csv)
        if not isinstance(record.tables, RemoteTables):
            return record
        return ResultData(record.summary, Tables(record.tables)) if self.out is None else read_record(self.out)


def run_solve(
    model: Model,
    settings: Settings,
    solver: Solver,
    outputs: Outputs,
    *,
    earlier: ResultData | None,
    callback: Callable[[Progress], object] | None,
    notify: Callable[[str], None],
    read_seconds: float,
    began: float,
) -> ResultData:
    """`began` is on `perf_counter`."""
    settings = as_begun(settings, outputs.checkpoint)
    stop, is_written = Stop(settings.time_limit, began), outputs.out is not None
    with holding(outputs.checkpoint), ExitStack() as stack:
        saves = None if outputs.checkpoint is None else Checkpointing(outputs.checkpoint, model, settings, notify)
        before = [] if saves is None else saves.history
        if saves is not None and saves.latest is not None:
            earlier = saves.latest

        runtime = stack.enter_context(open_runtime(settings, notify))
        stack.enter_context(announcing_compilation(notify))
        stack.enter_context(Interrupts(stop, notify))
        job = Job(model, settings, runtime, notify, earlier, resumed=bool(before), is_written=is_written, stop=stop)
        job, run = stop.attempt(partial(_start, job, solver, saves)) or (job, None)
        history = list(before)

        def watch(progress: Progress) -> str | None:
            history.append(progress)
            if callback is not None and callback(progress):
                return "callback"
            reason = stop.reason or (runtime.failure and "workers-lost")
            if saves is not None and run is not None and not reason:
                saves.save_if_due(lambda: record(Termination("stopped", run.conclude(), history, "checkpoint")))
            return reason

        def record(termination: Termination) -> ResultData:
            seconds = {"read": read_seconds, "solve": time.perf_counter() - began, "write": None}
            made = _record_of(job, termination, seconds)
            made.summary.update(lost_workers=runtime.losses, resumed_from_round=len(before) or None)
            return made

        result = record(drive(run, settings, watch, began, before, stop))
        if saves is not None:
            result = saves.finish(result, stop.has_cut)
        if result.summary["stop_reason"] == "workers-lost":
            result.summary["message"] = runtime.failure
        kept = kept_tables(headers_of(model)) if result.summary["form"] == "roads" else {}
        return outputs.deliver(_with_tables(result, link_tables(result.tables) | kept))


def _start(job: Job, solver: Solver, saves: Checkpointing | None) -> tuple[Job, Run]:
    settings = job.settings
    if solver.plans_as is not None:
        shards = min(settings.shards or PLAN_SHARDS, len(settings.scenarios))
        job = replace(job, settings=replace(settings, shards=shards))
    elif settings.spec.adds_capacity:  # Each scenario is a shard.
        job = replace(job, settings=replace(settings, shards=len(settings.scenarios)))
        if solver.is_on_paths and settings.has_many_scenarios and suits_one_kernel(job.model, settings):
            from distflow.solving.studies.plans import PlanStudy  # It imports kernels.

            job = prepared(job)
            return job, InUsersTerms(job, PlanStudy(job), is_on_paths=True)
    elif settings.failures is not None:
        from distflow.solving.studies.failures import FailureStudy  # It imports kernels.

        job = replace(job, settings=replace(settings, shards=settings.shards or 1))
        return job, FailureStudy(job, solver)
    else:
        settings = replace(settings, shards=job.shards)
        job = replace(job, model=usable(job.model, settings.max_utilization), settings=settings)
    job = prepared(job)
    if solver.reads_on_workers and not job.is_confined:
        job = replace(job, model=placed(job.model, job.runtime, job.notify))
    run = solver.run(job, saves)
    if job.roads is not None:
        from distflow.coordinator.engine.proportional import with_split  # It imports kernels.

        run = with_split(job, run)
    return job, InUsersTerms(job, run, solver.is_on_paths)


def _record_of(job: Job, termination: Termination, seconds: dict[str, float | None]) -> ResultData:
    """As `record_of`, which would fetch the tables that are elsewhere."""
    tables = termination.solution.tables
    if not isinstance(tables, RemoteTables):
        return record_of(job, termination, seconds)
    bare = record_of(job, replace(termination, solution=replace(termination.solution, tables={})), seconds)
    return _with_tables(ResultData(bare.summary, tables), bare.tables)


def _with_tables(record: ResultData, more: Mapping[str, pa.Table]) -> ResultData:
    """Tables that are elsewhere stay there."""
    if not isinstance(record.tables, RemoteTables):
        return ResultData(record.summary, Tables({**record.tables, **more}))
    for name, table in more.items():
        record.tables[name] = table
    return record
