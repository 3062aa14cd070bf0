"""Plans the parts of a grid apart, and together only if they then break the budget or `max_sites`."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pp_storage_planning.inputs.sites import site_table
from pp_storage_planning.methods.base import Decision
from pp_storage_planning.methods.least_cost.refinement import PartPlan, Refinement
from pp_storage_planning.methods.least_cost.search import Bounds, Effort
from pp_storage_planning.operation.costs import site_capital
from pp_storage_planning.operation.operator import Operator
from pp_storage_planning.progress import Progress
from pp_storage_planning.solving.parallel import parallel_results, worker_count
from pp_storage_planning.study.study import Study

NO_GAIN = "Batteries seemed to pay on the typical days, but do not over the whole horizon."
OUT_OF_TIME = "The search over sites was stopped by LeastCost.time_limit_s, so another run may give another plan."


def decide(study: Study, effort: Effort, progress: Progress) -> Decision:
    started = time.monotonic()
    found = _apart(study, effort, progress) if study.parts else []
    if not found or not _keeps_siting(
        study, sites := pd.concat([each.operator.sites for each in found])
    ):
        left = replace(effort, seconds=effort.seconds - (time.monotonic() - started))
        found = [Refinement(study, progress, left).decide()]
        operator = found[0].operator
    else:
        sites = site_table(study.main_case.net, sites.bus, sites.sn_mva, sites.max_e_mwh)
        operator = Operator(study, sites, progress, [each.operator for each in found])
    tables = {
        name: pd.concat(parts, ignore_index=True)
        for name in ("search", "critical_periods")
        if (
            parts := [
                each.tables[name].assign(part=part)
                for part, each in enumerate(found)
                if each.tables
            ]
        )
    }
    notes = (NO_GAIN,) * any(each.no_gain for each in found) + (OUT_OF_TIME,) * any(
        each.is_late for each in found
    )
    bounds = [each.bounds for each in found if each.bounds is not None]
    return Decision(
        operator,
        Bounds(*np.sum(bounds, axis=0)).gap if len(bounds) == len(found) else None,
        tables,
        notes,
    )


def _apart(study: Study, effort: Effort, progress: Progress) -> list[PartPlan]:
    """The largest go first, so that the workers end together."""
    sizes = np.array([len(part.nodes) for part in study.parts])
    order, shares = (
        np.argsort(-sizes, kind="stable"),
        worker_count(study.options.n_jobs) * sizes / sizes.sum(),
    )
    jobs = [(study.parts[part].study, float(shares[part])) for part in order]
    found: dict[int, PartPlan] = {}
    progress.show(f"Planning {len(jobs)} parts of the grid")
    for part, each in zip(
        order, parallel_results(partial(_one_part, effort), jobs, study.options.n_jobs), strict=True
    ):
        found[part] = each
        progress.show(f"Planning {len(jobs)} parts of the grid: {len(found)} done")
    return [found[part] for part in sorted(found)]


def _one_part(effort: Effort, job: tuple[Study, float]) -> PartPlan:
    """A job is a part, with the number of workers that its size is worth."""
    study, share = job
    study = study.with_workers(min(int(np.ceil(2 * share)), worker_count(study.options.n_jobs)))
    found = Refinement(
        study, Progress(), replace(effort, seconds=effort.seconds * min(share, 1))
    ).decide()
    for in_case in found.operator.by_case:
        _ = in_case.schedule  # worked out here, while the other workers do theirs
    return found


def _keeps_siting(study: Study, sites: pd.DataFrame) -> bool:
    siting, spent = (
        study.options.siting,
        site_capital(
            study.options.battery, sites.sn_mva.to_numpy(), sites.max_e_mwh.to_numpy()
        ).sum(),
    )
    return (siting.max_sites is None or len(sites) <= siting.max_sites) and (
        siting.budget is None or spent <= siting.budget
    )
