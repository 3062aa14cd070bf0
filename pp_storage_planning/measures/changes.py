"""Changes to a net's tables, and the cases that result from them."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import pandapower as pp
from pandapower import pandapowerNet
from pandapower.control import DiscreteTapControl

from pp_storage_planning.grid.demand import TAPS
from pp_storage_planning.grid.power_flow.model import Grid
from pp_storage_planning.grid.working_copy import working_copy
from pp_storage_planning.study.case import Case
from pp_storage_planning.study.outage_curtailment import with_curtailment

# The new value for a table, a label and a column. A label that the table lacks is a new element.
Changes = dict[tuple[str, int, str], Any]
# In place of a table: a new controller for the transformer with that label.
TAP_CONTROL = "DiscreteTapControl"
CREATE = {"shunt": pp.create_shunt, "sgen": pp.create_sgen}


def write_changes(net: pandapowerNet, changes: Changes) -> None:
    """Write into new tables, so that a net which shares the old ones keeps them."""
    values_by_row: dict[tuple[str, int], dict[str, Any]] = {}
    for (element, label, column), value in changes.items():
        values_by_row.setdefault((element, label), {})[column] = value
    tables = {"controller" if element == TAP_CONTROL else element for element, _ in values_by_row}
    draft = copy.copy(net)
    for table in tables:
        draft[table] = net[table].copy()

    for (element, label), values in values_by_row.items():
        if element == TAP_CONTROL:
            continue
        if label in draft[element].index:
            _set_values(draft, element, label, values)
        else:
            CREATE[element](draft, index=label, **values)
    # A controller reads its transformer's tap data when it is made.
    for (element, label), values in values_by_row.items():
        if element == TAP_CONTROL:
            DiscreteTapControl(draft, label, **values)
    dict.update(net, {table: draft[table] for table in tables})


def _set_values(net: pandapowerNet, element: str, label: int, values: dict[str, Any]) -> None:
    table = net[element]
    for column, value in values.items():
        if isinstance(value, str):  # the column may be missing, or hold only NaN
            table[column] = table.reindex(columns=[column])[column].astype(object)
        table.at[label, column] = value


def with_changes(
    case: Case, changes: Changes, *, is_trial: bool = False, grid: Grid | None = None
) -> Case:
    """The case on the changed net, whose `grid` may be known already.

    In a trial, taps and curtailment stay as they were.
    """
    if not changes:
        return case
    net = working_copy(case.net)
    write_changes(net, changes)
    changed = case.with_net(net, is_trial=is_trial, grid=grid)
    if not is_trial:
        changed = changed.with_tap_control()
    elif case.tap_control is not None:
        changed = changed.with_taps(case.grid_setpoints[TAPS])
    if case.outage is None:
        return changed
    return (
        changed.with_infeed_caps(case.demand.infeed_caps) if is_trial else with_curtailment(changed)
    )


def with_changes_in_all(cases: Sequence[Case], changes: Changes) -> list[Case]:
    return [with_changes(case, changes) for case in cases]


def violated_step_count(cases: Sequence[Case]) -> int:
    """In all cases together, without batteries."""
    return sum(int(case.without_batteries.violated.sum()) for case in cases)
