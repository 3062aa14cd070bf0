"""The best fixed tap positions, one group of parallel transformers at a time."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.grid.demand import TAPS
from pp_storage_planning.grid.power_flow.solver import power_flow
from pp_storage_planning.grid.tap_changers import branch_of, table_positions
from pp_storage_planning.measures.changes import Changes, changed, spread, telling_steps
from pp_storage_planning.study.study import Study
from pp_storage_planning.wording import listing

SAMPLE, SWEEPS, ROUNDS = 24, 3, 3
UNSOLVED_EXCESS = 1e7


class TapSearch:
    def __init__(self, study: Study) -> None:
        self._study, trafos = study, study.net.trafo.loc[branch_of(study.grid, "trafo").index]
        trafos = trafos.drop(study.tap_control.labels if study.tap_control else [])
        numbers = trafos[["tap_min", "tap_max", "tap_neutral", "tap_step_percent"]].astype(float)
        is_movable = (
            numbers.notna().all(axis=1)
            & (numbers.tap_min < numbers.tap_max)
            & (numbers.tap_step_percent != 0)
        )
        self._trafos = trafos = trafos[is_movable & trafos.tap_side.isin(["hv", "lv"])]
        self._is_ignored = trafos.reindex(columns=["tap_changer_type"]).tap_changer_type.isna()
        # pandapower treats a tap without a type as neutral, wherever the table has it.
        self._start = table_positions(trafos).mask(self._is_ignored, numbers.tap_neutral)
        self.steps = np.union1d(
            telling_steps(study.base), spread(np.flatnonzero(study.base.broken), SAMPLE)
        )
        if len(trafos):
            controlled = study.profiles.get(TAPS, pd.DataFrame(index=study.horizon.index))
            trial = changed(study, self._changes(self._start, trafos.index), is_trial=True)
            self._trial = trial.with_net(trial.net, is_trial=True) if study.tap_control else trial
            still = pd.DataFrame(
                np.tile(self._start, (len(controlled), 1)), controlled.index, trafos.index
            )
            self._trial = self._trial.with_taps(pd.concat([still, controlled], axis=1))

    def best(self) -> tuple[Changes, Floats]:
        """For `steps`; and by how much each of them then still breaks its limits."""
        if not len(self._trafos):
            return {}, np.full(len(self.steps), np.inf)
        positions = self._start.copy()
        excess = self._excess(positions)
        ends = self._study.grid.branches.ends[
            branch_of(self._study.grid, "trafo")[self._trafos.index]
        ]
        groups = self._trafos.groupby([*ends.T]).groups.values()
        for _ in range(SWEEPS):
            before = excess.sum()
            for labels in groups:
                for direction in (1, -1):
                    while (
                        excess.any()
                        and (moved := self._moved(positions, labels, direction)) is not None
                    ):
                        if (tried := self._excess(moved)).sum() > 0.999 * excess.sum():
                            break
                        positions, excess = moved, tried
            if excess.sum() == before or len(groups) == 1:
                break
        return self._changes(positions, positions.index[positions != self._start]), excess

    def _moved(self, positions: pd.Series, labels: pd.Index, direction: int) -> pd.Series | None:
        moved = positions + direction * positions.index.isin(labels)
        return (
            moved
            if moved[labels]
            .between(self._trafos.tap_min[labels], self._trafos.tap_max[labels])
            .all()
            else None
        )

    def _excess(self, positions: pd.Series) -> Floats:
        grid, demand = self._trial.grid, self._trial.demand.at(self.steps)
        assert grid.taps is not None
        others = self._trial.profiles[TAPS].to_numpy()[self.steps, len(positions) :]
        grid.taps.set(demand, np.hstack([np.tile(positions, (len(demand), 1)), others]))
        excess = grid.limits.excess(grid.limits.readings(power_flow(grid, demand)))
        return np.nan_to_num(np.maximum(excess - 1, 0).sum(axis=1), nan=UNSOLVED_EXCESS)

    def _changes(self, positions: pd.Series, labels: pd.Index) -> Changes:
        types = {
            ("trafo", label, "tap_changer_type"): "Ratio"
            for label in labels
            if self._is_ignored[label]
        }
        return {("trafo", label, "tap_pos"): positions[label] for label in labels} | types


def best_taps(study: Study) -> tuple[Changes, Study]:
    search = TapSearch(study)
    for _ in range(ROUNDS):
        changes, _ = search.best()
        result = changed(study, changes)
        new: Ints = np.setdiff1d(telling_steps(result.base), search.steps)
        if not result.base.broken[new].any():
            break
        search.steps = np.union1d(search.steps, new)
    kinds_before, kinds = ((each.base.worst_excess > 1).any(axis=0) for each in (study, result))
    is_poor_trade = (
        kinds & ~kinds_before
    ).any() and result.base.broken.sum() > study.base.broken.sum() / 2
    return ({}, study) if is_poor_trade else (changes, result)


def tap_actions(changes: Changes) -> list[str]:
    by_position: dict[float, list[int]] = {}
    for (_, label, column), value in changes.items():
        if column == "tap_pos":
            by_position.setdefault(value, []).append(label)
    return [
        f"set the tap of trafo {listing(labels, len(labels))} to {position:g}"
        for position, labels in by_position.items()
    ]


def ignored_tap_notes(changes: Changes) -> list[str]:
    labels = [label for _, label, column in changes if column == "tap_changer_type"]
    text = f"pandapower ignores the tap of trafo {listing(labels)} until tap_changer_type is set, such as to 'Ratio'."
    return [text] * bool(labels)


def tap_hint(study: Study) -> list[str]:
    """A note if fixed taps would cure most of a sample of the broken steps."""
    broken = np.flatnonzero(study.base.broken)
    if (
        not len(study.net.trafo)
        or (study.base.worst_excess[broken, :2] > 1).any(axis=1).sum() <= len(broken) / 2
    ):
        return []
    search = TapSearch(study)
    changes, excess = search.best()
    cured = (excess[np.isin(search.steps, spread(broken, SAMPLE))] == 0).mean()
    if not changes or cured <= 0.5 or excess[~study.base.broken[search.steps]].any():
        return []
    hint = (
        f"A TAP CHANGE may make these batteries smaller or needless: {listing(tap_actions(changes))}, and {cured:.0%} "
        "of a sample of the broken steps hold. psp.alternatives compares that with the other measures."
    )
    return [hint, *ignored_tap_notes(changes)]
