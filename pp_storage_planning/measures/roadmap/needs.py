"""What the grid as it is lacks, by year and element."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.formulations.storage import HOURS_PER_DAY
from pp_storage_planning.grid.power_flow.limits import WHOLE_NET
from pp_storage_planning.inputs.horizon import Horizon
from pp_storage_planning.measures.roadmap.growing_study import GrowingStudy
from pp_storage_planning.operation.validation import NO_POWER_FLOW
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.violation_gradients import gradients_at

ELEMENT = ["element", "label"]
FIGURES = ["missing_mw", "missing_mwh", "missing_mwh_per_day", "hours", "hours_per_day", "days"]


def need_table(study: GrowingStudy) -> pd.DataFrame:
    """A row for each year and element with a violation, from the case in which it misses most."""
    rows = []
    for year in range(study.year_count):
        for case in study.search(year).cases_and_outages():
            if case.without_batteries.violated.any():
                rows += _needs(case).assign(year=year, case=case.name).to_dict("records")
    table = pd.DataFrame(rows, columns=["year", *ELEMENT, "kind", *FIGURES, "case"])
    table = table.astype({"year": int, "label": int} | dict.fromkeys(FIGURES, float))
    worst_first = table.sort_values(["missing_mw", "hours"], ascending=False, kind="stable")
    index = ["year", *ELEMENT]
    return worst_first.drop_duplicates(index).set_index(index).sort_index()


def _needs(case: Case) -> pd.DataFrame:
    """By element. Yearly figures are scaled as the costs are."""
    horizon = case.horizon
    violations = _violations(case)
    # The two ends of a branch are one element.
    by_step = violations.groupby([*ELEMENT, "step"], as_index=False).missing_mw.max()
    by_step["day"] = _day_of_step(horizon)[by_step.step]
    by_step["hours"] = horizon.step_hours
    by_step["missing_mwh"] = by_step.missing_mw * horizon.step_hours
    by_day = by_step.groupby([*ELEMENT, "day"])[["missing_mwh", "hours"]].sum(min_count=1)
    days = by_day.groupby(ELEMENT)
    kinds = violations.drop_duplicates([*ELEMENT, "kind"]).groupby(ELEMENT).kind
    figures = {
        "kind": kinds.agg(" and ".join),
        "missing_mw": by_step.groupby(ELEMENT).missing_mw.max(),
        "missing_mwh": days.missing_mwh.sum(min_count=1) * horizon.repeats_per_year,
        "missing_mwh_per_day": days.missing_mwh.max(),
        "hours": days.hours.sum() * horizon.repeats_per_year,
        "hours_per_day": days.hours.max(),
        "days": np.minimum(days.size() * horizon.repeats_per_year, _days_per_year(horizon)),
    }
    return pd.DataFrame(figures).reset_index()


def _violations(case: Case) -> pd.DataFrame:
    """By step and violated limit. A step without a power flow misses an unknown power."""
    replay = case.without_batteries
    entries = replay.violations.tocoo()
    limits = case.grid.limits.rows.iloc[entries.col]
    columns = {
        "step": entries.row,
        "kind": limits["kind"].to_numpy(),
        "element": limits["element"].to_numpy(),
        "label": limits["index"].to_numpy(),
        "missing_mw": entries.data / _excess_per_mw(case)[entries.col],
    }
    unsolved = pd.DataFrame({"step": np.flatnonzero(replay.unsolved)}).assign(
        kind=NO_POWER_FLOW, element=WHOLE_NET, label=0, missing_mw=np.nan
    )
    return pd.concat([rows for rows in (pd.DataFrame(columns), unsolved) if len(rows)])


def _excess_per_mw(case: Case) -> Floats:
    """By violated limit: what a MW does at the most effective bus, at the limit's worst step."""
    violations = case.without_batteries.violations
    excess_per_mw = np.full(violations.shape[1], np.nan)
    limits = np.unique(violations.indices)
    if len(limits):
        worst_steps = np.ravel(violations[:, limits].argmax(axis=0))
        effect = np.abs(gradients_at(case, worst_steps, limits).real).max(axis=1)
        excess_per_mw[limits] = np.where(effect > 0, effect, np.nan)
    return excess_per_mw


def _day_of_step(horizon: Horizon) -> Ints:
    if horizon.stamps is not None:
        return pd.factorize(horizon.stamps.date)[0]
    return (np.arange(len(horizon)) * horizon.step_hours // HOURS_PER_DAY).astype(int)


def _days_per_year(horizon: Horizon) -> float:
    """Profiles that cover parts of days must not count for more than all days."""
    return horizon.hours * horizon.repeats_per_year / HOURS_PER_DAY
