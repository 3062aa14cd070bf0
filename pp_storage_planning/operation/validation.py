"""The verdict on a plan: the state of the grid before and after it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pp_storage_planning.criteria import MAIN_CASE, CaseName
from pp_storage_planning.grid.power_flow.limits import (
    EXPORT,
    IMPORT,
    KINDS,
    OVERLOAD,
    OVERVOLTAGE,
    UNDERVOLTAGE,
    WHOLE_NET,
    LimitTable,
)
from pp_storage_planning.grid.replay import Replay
from pp_storage_planning.wording import for_console, format_count, listing

NO_POWER_FLOW = "no power flow"
MAX_CASES_LISTED = 12
LIMIT_COLUMNS = ["kind", "element", "index", "name", "limit"]
VIOLATION_COLUMNS = [*LIMIT_COLUMNS, "worst", "worst_at", "steps"]


@dataclass(frozen=True, kw_only=True, eq=False)
class GridState:
    """The grid over the whole horizon.

    Attributes:
        steps_broken: Steps at which a limit is violated or the power flow has no solution.
        steps_unsolved: Steps at which the power flow has no solution.
        min_vm_pu: Lowest voltage, slack buses aside.
        max_vm_pu: Highest voltage, slack buses aside.
        max_loading_percent: Highest loading; NaN if nothing has a rating.
        violations: One row for each element and kind of violation, the worst of each kind first.
        by_step: For each step, how far the worst element is beyond its limit, which is negative
            inside it: `overvoltage` and `undervoltage` in pu, and `overload` in points of loading.
            With a limit on the exchange there is also `import` or `export`, in MW. The column
            `broken` marks the steps that `steps_broken` counts.
        max_import_mw: Highest power drawn from all slacks together. It is NaN in a plan that was
            saved without it.
        max_export_mw: Highest power fed back into them, likewise. Negative if there never is any.
    """

    steps_broken: int
    steps_unsolved: int
    min_vm_pu: float
    max_vm_pu: float
    max_loading_percent: float
    violations: pd.DataFrame
    by_step: pd.DataFrame
    max_import_mw: float = np.nan
    max_export_mw: float = np.nan

    def __repr__(self) -> str:
        return (
            f"{format_count(self.steps_broken, 'step')} with a violation, "
            f"voltage {self.min_vm_pu:.4f} to {self.max_vm_pu:.4f} pu, "
            + ", ".join(
                [f"loading up to {self.max_loading_percent:.1f} %", *exchange_phrases(self)]
            )
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Validation:
    """The result of replaying a plan by AC power flow.

    `ok` and `caveats` cover all cases. `before`, `after` and the steps are of the given profiles.

    Attributes:
        before: The base case: the grid without the plan.
        after: The grid with the plan's setpoints.
        steps: The length of the horizon.
        steps_by_runpp: At how many steps `pandapower.runpp` itself gave or confirmed `after`.
        caveats: Sentences on what is in the net but not in the verdict, such as a controller of
            an unknown class. With any, `run_timeseries` may come to another result.
        other_cases: The validation of each case that `Criteria` adds, under its name. That of an
            outage has only the steps with a violation in its `by_step`.
        steps_without_reserve: For an outage: after how many steps it would find the batteries too
            empty or too full, if it began there.
    """

    before: GridState
    after: GridState
    steps: int
    steps_by_runpp: int
    caveats: list[str] = field(default_factory=list)
    other_cases: dict[CaseName, Validation] = field(default_factory=dict)
    steps_without_reserve: int = 0

    @property
    def ok(self) -> bool:
        """Whether every limit holds at every step of every case, also when the horizon repeats.

        The tolerances are 1e-5 pu, 0.01 points of loading, and 0.01 % of a limit on the exchange
        but at least 10 W.
        """
        holds = not (self.after.steps_broken or self.steps_without_reserve)
        return holds and all(self.other_cases.values())

    @property
    def violations(self) -> pd.DataFrame:
        """The violations that remain with the plan, on the given profiles."""
        return self.after.violations

    @property
    def _by_case(self) -> dict[CaseName, Validation]:
        """Each case by itself, the main one first."""
        return {MAIN_CASE: replace(self, other_cases={}), **self.other_cases}

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        lines = [
            f"Validation(ok={self.ok}, {format_count(self.steps, 'step')})",
            f"  before: {self.before}",
            f"  after:  {self.after}",
            *self._lines_of_other_cases(),
            *(f"  caveat: {caveat}" for caveat in self.caveats),
        ]
        return for_console("\n".join(lines))

    def _lines_of_other_cases(self) -> list[str]:
        """Of many, those that fail come first."""
        by_interest = sorted(self.other_cases, key=lambda name: self.other_cases[name].ok)
        listed = by_interest[:MAX_CASES_LISTED]
        lines = []
        for name, each in self.other_cases.items():
            if name in listed:
                without_reserve = format_count(each.steps_without_reserve, "step")
                remark = f", no reserve at {without_reserve}" if each.steps_without_reserve else ""
                lines.append(f"  after, in {name!r}: {each.after}{remark}")
        if len(by_interest) > len(listed):
            lines.append(f"  other_cases has {len(by_interest) - len(listed):,} more")
        return lines


def with_other_cases(by_case: Mapping[CaseName, Validation]) -> Validation:
    """The verdict on all cases, from that on each. A caveat of only others names them."""
    (_, main), *later = by_case.items()
    others = dict(later)
    names_by_caveat: dict[str, list[CaseName]] = {}
    for name, validation in later:
        for caveat in validation.caveats:
            if caveat not in main.caveats:
                names_by_caveat.setdefault(caveat, []).append(name)
    caveats = main.caveats + [
        f"In {listing(map(repr, names))}: {caveat}" for caveat, names in names_by_caveat.items()
    ]
    return replace(main, caveats=caveats, other_cases=others)


def exchange_phrases(state: GridState) -> list[str]:
    """The highest import and export, as far as they have a limit."""
    highest_mw = {IMPORT: state.max_import_mw, EXPORT: state.max_export_mw}
    return [
        f"no {kind}" if power_mw <= 0 else f"{kind} up to {power_mw:.4g} MW"
        for kind, power_mw in highest_mw.items()
        if kind in state.by_step
    ]


def grid_state(limits: LimitTable, replay: Replay, step_labels: pd.Index) -> GridState:
    """Restate a replay in the user's labels and units."""
    kinds = list(limits.kinds)
    extremes = pd.DataFrame(replay.extremes, columns=kinds)
    excess = pd.DataFrame(replay.worst_excess, step_labels, kinds) * pd.Series(limits.tolerances)
    import_mw = pd.Series(replay.import_mw)
    return GridState(
        steps_broken=int(replay.violated.sum()),
        steps_unsolved=int(replay.unsolved.sum()),
        max_vm_pu=float(extremes[OVERVOLTAGE].max()),
        min_vm_pu=float(extremes[UNDERVOLTAGE].min()),
        max_loading_percent=float(extremes[OVERLOAD].max()),
        violations=_violation_table(limits, replay, step_labels),
        by_step=excess.where(np.isfinite(excess)).assign(broken=replay.violated),
        max_import_mw=float(import_mw.max()),
        max_export_mw=float(-import_mw.min()),
    )


def _violation_table(limits: LimitTable, replay: Replay, step_labels: pd.Index) -> pd.DataFrame:
    rows = _violated_elements(limits, replay, step_labels)
    if replay.unsolved.any():
        first_at = step_labels[replay.unsolved.argmax()]
        step_count = int(replay.unsolved.sum())
        rows.insert(0, [NO_POWER_FLOW, WHOLE_NET, None, None, np.nan, np.nan, first_at, step_count])
    table = pd.DataFrame(rows, columns=VIOLATION_COLUMNS)
    # A name may be any object, and pandas must not turn it into a number.
    names = [row[VIOLATION_COLUMNS.index("name")] for row in rows]
    table["name"] = pd.Series(names, dtype=object)
    table = table.astype({"index": "Int64", "limit": float, "worst": float, "steps": int})
    table.loc[table.element == WHOLE_NET, "index"] = pd.NA
    return table


def _violated_elements(limits: LimitTable, replay: Replay, step_labels: pd.Index) -> list[list]:
    """A row for each element and kind of violation, by kind, and with the worst first."""
    by_limit = replay.violations.tocsc()
    ranked_rows = []
    stops = [*limits.element_starts[1:], len(limits)]
    for first, stop in zip(limits.element_starts, stops, strict=False):
        # Both ends of a branch count as one element.
        entries = slice(by_limit.indptr[first], by_limit.indptr[stop])
        steps = by_limit.indices[entries]
        excess = by_limit.data[entries]
        if not len(steps):
            continue
        limit = limits.rows.iloc[first]
        worst = limits.bound[first] + excess.max() / limits.scale[first]
        worst_at = step_labels[steps[excess.argmax()]]
        rank = (KINDS.index(limit.kind), -excess.max())
        ranked_rows.append((rank, [*limit[LIMIT_COLUMNS], worst, worst_at, len(np.unique(steps))]))
    ranked_rows.sort(key=lambda rank_and_row: rank_and_row[0])
    return [row for _, row in ranked_rows]
