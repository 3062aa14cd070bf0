"""Tells what a plan added to a net from the user's own, and takes it out again.

The rows that a plan adds are marked, so a later plan can replace them. Each change is prepared on
a draft and then made in one move, so an error or an interruption leaves the net as it was.
"""

from __future__ import annotations

import copy
import json

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl

from pp_storage_planning.grid.demand import PROFILED, SWITCHING

# A row of net.storage or net.controller that a plan added has MARK in MARK_COLUMN.
MARK_COLUMN = "planned_by"
MARK = "pp_storage_planning"
# A column of net.controller: the values that the controller's elements had before any replay,
# as JSON.
ORIGINAL_COLUMN = "planned_over"
# All the tables that a plan adds rows to, or whose values its controllers set.
WRITTEN_TABLES = ("controller", "trafo", *PROFILED, *(element for element, _ in SWITCHING))
# Table values closer than this count as equal, since a saved net has rounded them.
ROUNDING_TOLERANCE = 1e-12


def is_added_by_plan(table: pd.DataFrame) -> pd.Series:
    """Say which rows of `net.storage` or `net.controller` a plan added."""
    return table.reindex(columns=[MARK_COLUMN])[MARK_COLUMN].isin([MARK])


def undo_replay(net: pandapowerNet) -> list[str]:
    """Put back the table values that a plan's controllers overwrote, and name those columns.

    `run_timeseries` leaves its last step in the tables. Profiles that are factors on the table
    values would then scale that step, and could give a false all-clear.

    A table is replaced, never edited, so `net` may share its tables with another net.
    """
    restored_columns = []
    plan_controllers = net.controller[is_added_by_plan(net.controller)]
    with_originals = plan_controllers.reindex(columns=["object", ORIGINAL_COLUMN]).dropna()
    for controller, original_json in with_originals.itertuples(index=False):
        labels = np.atleast_1d(controller.element_index)
        original_values = pd.Series(json.loads(original_json), labels, dtype=float)
        was_restored = _restore_column(net, controller, original_values)
        if was_restored:
            restored_columns.append(f"net.{controller.element}.{controller.variable}")
    return restored_columns


def _restore_column(
    net: pandapowerNet, controller: ConstControl, original_values: pd.Series
) -> bool:
    """Put back `original_values` if `controller` has overwritten them, and say whether it had."""
    table = net[controller.element]
    column = controller.variable
    # The plan's batteries need no restoring, and the user may have dropped other elements.
    is_users_element = original_values.index.isin(table.index[~is_added_by_plan(table)])
    original_values = original_values[is_users_element]
    table_values = table.loc[original_values.index, column].to_numpy(float)
    profile = controller.data_source.df.to_numpy(float)[:, is_users_element]  # step by element

    # Values that match no step of the profile are the user's edit, and stay.
    matches_step = np.isclose(profile, table_values, atol=ROUNDING_TOLERANCE).all(axis=1)
    if not matches_step.any():
        return False
    if np.allclose(table_values, original_values, atol=ROUNDING_TOLERANCE, equal_nan=True):
        return False
    restored_table = table.copy()
    restored_table.loc[original_values.index, column] = original_values.astype(table[column].dtype)
    net[controller.element] = restored_table
    return True


def draft_without_plan(net: pandapowerNet, *elements: str) -> pandapowerNet:
    """Return a shallow copy of `net` with any replay undone.

    The tables of `elements` are copies that may be edited, without an earlier plan's rows.
    """
    draft = copy.copy(net)
    undo_replay(draft)
    for element in elements:
        table = draft[element]
        user_rows = table[~is_added_by_plan(table)]
        user_rows = user_rows.drop(columns=[MARK_COLUMN, ORIGINAL_COLUMN], errors="ignore")
        draft[element] = user_rows.copy()
    return draft


def adopt_draft(net: pandapowerNet, draft: pandapowerNet) -> None:
    """Move the draft's tables into `net`, in a single call that no interruption can split."""
    dict.update(net, {element: draft[element] for element in WRITTEN_TABLES})


def mark(table: pd.DataFrame, labels: pd.Index) -> None:
    """Mark the rows at `labels` as added by a plan."""
    if len(labels):
        marks = [MARK if label in labels else None for label in table.index]
        table[MARK_COLUMN] = pd.Series(marks, table.index)
