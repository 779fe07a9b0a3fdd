"""The summary and history of a finished solve."""

import math
from dataclasses import fields
from typing import Any

import numpy as np
import pyarrow as pa

from distflow._version import __version__
from distflow.coordinator.driver import Ending, Progress, progress
from distflow.coordinator.run import Job, Round
from distflow.model.flows.coordinates import coordinate_tables
from distflow.model.notices import account
from distflow.model.result import FORMAT, Record, Tables

_HISTORY = pa.schema({name: pa.int64() if name == "round" else pa.float64() for name in Progress._fields})


def record_of(job: Job, ending: Ending, seconds: dict[str, float | None]) -> Record:
    settings, conclusion = job.settings, ending.conclusion
    final = progress(0, 0.0, Round(conclusion.objective, conclusion.bound, conclusion.overload), settings)
    chosen = {field.name: getattr(settings, field.name) for field in fields(settings)}
    chosen["overload"] = settings.asked_overload
    chosen["allowed_paths"] = conclusion.extras.get("paths_allowed")
    chosen["failures"] = settings.failures and settings.failures.kind
    del chosen["address"]  # It may hold credentials.
    summary = {
        "format": FORMAT,
        "problem": settings.problem,
        "method": settings.method,
        "status": ending.status,
        "objective": final.objective,
        "lower_bound": final.lower_bound,
        "upper_bound": final.upper_bound,
        "gap": final.gap,
        "max_overload": final.max_overload,
        **conclusion.extras,
        "message": conclusion.message,
        "notices": account().notices,
        "not_read": account().not_read,
        "stop_reason": ending.stop_reason,
        "form": conclusion.form,
        "rounds": len(ending.history),
        "seconds": seconds,
        "shards": job.shards,
        "workers": job.runtime.workers,
        "version": __version__,
        "settings": chosen,
    }
    history = pa.Table.from_pylist([row._asdict() for row in ending.history], _HISTORY)
    return Record(_strict(summary), Tables({**conclusion.tables, **coordinate_tables(job.model), "history": history}))


def _strict(value: Any) -> Any:
    """Plain JSON values, with null for what is unknown or infinite."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
