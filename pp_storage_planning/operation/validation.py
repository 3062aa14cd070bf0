"""The verdict on a plan: its setpoints replayed in AC, and confirmed by pandapower's own `runpp`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd

from pp_storage_planning.errors import Findings, PlanningError
from pp_storage_planning.grid.convert import AGREEMENT
from pp_storage_planning.grid.demand import (
    CONSUMPTION_SIGN,
    PROFILE_COLUMNS,
    SWITCHING,
    TAPS,
    Demand,
    Profiles,
    overlay,
)
from pp_storage_planning.grid.power_flow.limits import KINDS, TOLERANCE, LimitTable
from pp_storage_planning.grid.power_flow.solver import power_flow
from pp_storage_planning.grid.reference import mismatch, reference_readings
from pp_storage_planning.grid.replay import Replay, joined, replay, summarise
from pp_storage_planning.grid.working_copy import working_copy
from pp_storage_planning.progress import Progress
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import counted, listing, step_name

NO_POWER_FLOW = "no power flow"
CONFIRMED_PER_KIND = 2
STEPS_PER_UPDATE = 50
COLUMNS = ["kind", "element", "index", "name", "limit", "worst", "worst_at", "steps"]


@dataclass(frozen=True, kw_only=True, eq=False)
class GridState:
    """The grid over the whole horizon.

    Attributes:
        steps_broken: Steps at which a limit is broken or the power flow has no solution.
        steps_unsolved: Steps at which the power flow has no solution.
        min_vm_pu: Lowest voltage, slack buses aside.
        max_vm_pu: Highest voltage, slack buses aside.
        max_loading_percent: Highest loading; NaN if nothing has a rating.
        violations: One row for each element and kind of violation, the worst of each kind first.
        by_step: For each step, how far the worst element is beyond its limit, which is negative inside it:
            `overvoltage` and `undervoltage` in pu, `overload` in points of loading; and whether the step is `broken`.
    """

    steps_broken: int
    steps_unsolved: int
    min_vm_pu: float
    max_vm_pu: float
    max_loading_percent: float
    violations: pd.DataFrame
    by_step: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"{counted(self.steps_broken, 'step')} broken, voltage {self.min_vm_pu:.4f} to {self.max_vm_pu:.4f} pu, "
            f"loading up to {self.max_loading_percent:.1f} %"
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Validation:
    """The result of replaying a plan by AC power flow.

    Attributes:
        before: The grid left alone.
        after: The grid with the plan's setpoints.
        steps: The length of the horizon.
        steps_by_runpp: At how many steps `pandapower.runpp` itself gave or confirmed `after`.
    """

    before: GridState
    after: GridState
    steps: int
    steps_by_runpp: int

    @property
    def ok(self) -> bool:
        """Whether every limit holds at every step, to 1e-5 pu and 0.01 points of loading."""
        return self.after.steps_broken == 0

    @property
    def violations(self) -> pd.DataFrame:
        """What is still broken with the plan."""
        return self.after.violations

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return f"Validation(ok={self.ok}, {counted(self.steps, 'step')})\n  before: {self.before}\n  after:  {self.after}"


class PlannedGrid:
    """A study's grid with new batteries, and with setpoints laid over its profiles. The study is already switched."""

    def __init__(self, study: Study, sites: pd.DataFrame, setpoints: Profiles) -> None:
        self._study, self._profiles = study, overlay(study.profiles, setpoints)
        self._net = working_copy(study.net)
        if len(sites):
            pp.create_storages(
                self._net,
                sites.bus.to_numpy(),
                0.0,
                sites.max_e_mwh.to_numpy(),
                index=sites.index.to_numpy(),
            )
        self.demand = Demand(self._net, study.grid, self._profiles)
        self._is_unchanged = not any(
            frame.shape[1] for key, frame in setpoints.items() if key not in SWITCHING
        )

    def replay(self) -> Replay:
        study = self._study
        return study.base if self._is_unchanged else replay(study.grids, self.demand, study.n_jobs)

    def confirmed(self, after: Replay) -> Validation:
        """Raises if `runpp` disagrees at the steps that come closest to a limit."""
        study, grid = self._study, self._study.grid
        excess = np.nan_to_num(after.worst_excess, nan=-np.inf)
        closest = np.argsort(-excess, axis=0, kind="stable")[:CONFIRMED_PER_KIND]
        steps = np.union1d(closest, np.flatnonzero(after.unsolved)[:CONFIRMED_PER_KIND])
        reference, imports = reference_readings(self._net, grid.limits, self._profiles, steps)
        readings = study.grids[steps].readings(
            study.grids[steps].each(power_flow, self.demand.at(steps))
        )
        # At the edge of voltage collapse either solver may give up first. That only matters if the step would hold.
        would_hold = ~np.isnan(imports) & ~(grid.limits.excess(reference) > 1).any(axis=1)
        disputed = (mismatch(grid.limits, readings, reference) > AGREEMENT) | (
            would_hold & after.unsolved[steps]
        )
        disputed |= ~np.isnan(imports) & after.unsolved[steps] & bool(len(grid.held))
        disputed |= np.isnan(imports) & ~after.broken[steps]
        if disputed.any():
            raise PlanningError(
                f"pandapower's runpp disagrees with this package's power flow at "
                f"{step_name(study.horizon.labels, steps[disputed][0])}, so no verdict can be given. Please report it."
            )
        return self._validation(after, len(steps))

    def by_runpp(self, progress: Progress) -> Validation:
        study, parts = self._study, []
        limits, count = study.grid.limits, len(study.horizon)
        for first in range(0, count, STEPS_PER_UPDATE):
            progress.show(f"runpp at step {first:,} of {count:,}")
            steps = np.arange(first, min(first + STEPS_PER_UPDATE, count))
            parts.append(
                summarise(limits, *reference_readings(self._net, limits, self._profiles, steps))
            )
        return self._validation(joined(parts), len(study.horizon))

    def _validation(self, after: Replay, by_runpp: int) -> Validation:
        study, alone, labels = self._study, self._study.left_alone, self._study.horizon.labels
        before, now = (
            _state(alone.grid.limits, alone.base, labels),
            _state(study.grid.limits, after, labels),
        )
        return Validation(
            before=before, after=now, steps=len(study.horizon), steps_by_runpp=by_runpp
        )


def _state(limits: LimitTable, run: Replay, labels: pd.Index) -> GridState:
    extremes = pd.DataFrame(run.extremes)
    excess = pd.DataFrame(run.worst_excess, labels, list(KINDS)) * pd.Series(TOLERANCE)
    return GridState(
        steps_broken=int(run.broken.sum()),
        steps_unsolved=int(run.unsolved.sum()),
        max_vm_pu=float(extremes[0].max()),
        min_vm_pu=float(extremes[1].min()),
        max_loading_percent=float(extremes[2].max()),
        violations=_violations(limits, run, labels),
        by_step=excess.where(np.isfinite(excess)).assign(broken=run.broken),
    )


def _violations(limits: LimitTable, run: Replay, labels: pd.Index) -> pd.DataFrame:
    by_limit, found = run.violations.tocsc(), []
    for first, stop in zip(
        limits.element_starts, [*limits.element_starts[1:], len(limits)], strict=False
    ):
        entries = slice(by_limit.indptr[first], by_limit.indptr[stop])
        steps, excess = by_limit.indices[entries], by_limit.data[entries]
        if len(steps):
            row, worst = (
                limits.rows.iloc[first],
                limits.bound[first] + excess.max() / limits.scale[first],
            )
            rank = KINDS.index(row.kind), -excess.max()
            found.append(
                (
                    rank,
                    [
                        *row[COLUMNS[:5]],
                        worst,
                        labels[steps[excess.argmax()]],
                        len(np.unique(steps)),
                    ],
                )
            )
    rows = [row for _, row in sorted(found, key=lambda each: each[0])]
    if run.unsolved.any():
        first_at = labels[run.unsolved.argmax()]
        rows.insert(
            0, [NO_POWER_FLOW, "net", None, None, np.nan, np.nan, first_at, int(run.unsolved.sum())]
        )
    table = pd.DataFrame(rows, columns=COLUMNS).assign(
        name=pd.Series([row[3] for row in rows], dtype=object)
    )
    return table.astype({"index": "Int64", "limit": float, "worst": float, "steps": int})


def check_setpoints(study: Study, sites: pd.DataFrame, setpoints: Profiles) -> None:
    """A plan may have been made for another net, or edited since."""
    findings = Findings()
    for (element, column), frame in setpoints.items():
        owner = f"plan.setpoints[{(element, column)!r}]"
        if (element, column) not in (*SWITCHING, TAPS) and (
            element not in CONSUMPTION_SIGN or column not in PROFILE_COLUMNS
        ):
            findings.append(f"{owner} cannot be replayed.")
            continue
        known = (
            study.net[element].index.union(sites.index)
            if element == "storage"
            else study.net[element].index
        )
        if len(unknown := frame.columns.difference(known)):
            findings.append(
                f"The plan sets {element} {listing(unknown)}, which this net does not have."
            )
        if len(frame) != len(study.horizon) or not np.isfinite(frame.to_numpy(float)).all():
            findings.append(
                f"{owner} must hold a finite value for each of the {len(study.horizon):,} steps."
            )
    findings.raise_any()
