"""Writes a plan's batteries and controllers into the user's net.

Each change is prepared on a draft and then made in one move, so an error or an interruption
leaves the net as it was. The rows that a plan adds are marked, so a later plan can replace them.

The only other code that changes the user's net is `Alternatives.apply`, for its other measures.
"""

from __future__ import annotations

import copy
import json

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.timeseries import DFData

from pp_storage_planning.errors import Findings, InputError
from pp_storage_planning.grid.demand import PROFILED, SWITCHING, TAPS, YES_OR_NO, Profiles
from pp_storage_planning.options import Battery
from pp_storage_planning.wording import listing

# A row of net.storage or net.controller that a plan added has MARK in MARK_COLUMN.
MARK_COLUMN = "planned_by"
MARK = "pp_storage_planning"
# A column of net.controller: the values that the controller's elements had before any replay,
# as JSON.
ORIGINAL_COLUMN = "planned_over"
# All the tables that a plan adds rows to, or whose values its controllers set.
WRITTEN_TABLES = ("controller", "trafo", *PROFILED, *(element for element, _ in SWITCHING))
# pandapower's defaults for a ConstControl.
DEFAULT_LEVEL = -1
DEFAULT_ORDER = -1
# Table values closer than this count as equal, since a saved net has rounded them.
ROUNDING_TOLERANCE = 1e-12


def is_added_by_plan(table: pd.DataFrame) -> pd.Series:
    """Say which rows of `net.storage` or `net.controller` a plan added."""
    return table.reindex(columns=[MARK_COLUMN])[MARK_COLUMN].isin([MARK])


def tap_controller_labels(net: pandapowerNet) -> pd.Index:
    """Return the labels of the tap controllers in service whose action this package follows.

    Those are pandapower's own two, on two-winding transformers. A subclass may act in any way.
    """
    controllers = _controllers_in_service(net)
    is_followed = [
        type(controller) in (DiscreteTapControl, ContinuousTapControl)
        and controller.element == "trafo"
        for controller in controllers
    ]
    return controllers.index[np.array(is_followed, bool)]


def _controllers_in_service(net: pandapowerNet) -> pd.Series:
    return net.controller["object"][net.controller["in_service"].astype(bool)]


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


def free_storage_labels(net: pandapowerNet, count: int) -> pd.Index:
    """Return `count` labels for new batteries, which follow those of the user's storages."""
    taken_labels = _user_storage_labels(net)
    first_label = int(taken_labels.max()) + 1 if len(taken_labels) else 0
    return pd.Index(np.arange(first_label, first_label + count))


def _user_storage_labels(net: pandapowerNet) -> pd.Index:
    return net.storage.index[~is_added_by_plan(net.storage)]


def check_sites_fit(net: pandapowerNet, sites: pd.DataFrame) -> None:
    """Raise `InputError` unless `net` has the buses of `sites`, and their labels are free."""
    findings = Findings()
    unknown_buses = sites.bus[~sites.bus.isin(net.bus.index)]
    if len(unknown_buses):
        findings.append(
            f"The plan has a battery at bus {listing(unknown_buses)}, which this net does not have."
        )
    taken_labels = sites.index.intersection(_user_storage_labels(net))
    if len(taken_labels):
        findings.append(
            f"The plan needs the label {listing(taken_labels)} in net.storage, which is taken. "
            "Plan again."
        )
    findings.raise_any()


def write_batteries(
    net: pandapowerNet, sites: pd.DataFrame, battery: Battery, start_energy_mwh: pd.Series
) -> None:
    """Replace whatever an earlier plan added by an idle storage for each of `sites`."""
    check_sites_fit(net, sites)
    draft = _draft_without_plan(net, "storage", "controller")
    if len(sites):
        sn_mva = sites.sn_mva.to_numpy()
        max_e_mwh = sites.max_e_mwh.to_numpy()
        max_q_mvar = sn_mva if battery.reactive_power else np.zeros(len(sites))
        pp.create_storages(
            draft,
            sites.bus.to_numpy(),
            p_mw=0.0,
            max_e_mwh=max_e_mwh,
            index=sites.index.to_numpy(),
            name=[f"Battery at bus {bus}" for bus in sites.bus],
            type="battery",
            sn_mva=sn_mva,
            soc_percent=100 * start_energy_mwh.to_numpy() / max_e_mwh,
            min_e_mwh=max_e_mwh * battery.min_soc_percent / 100,
            min_p_mw=-sn_mva,
            max_p_mw=sn_mva,
            min_q_mvar=-max_q_mvar,
            max_q_mvar=max_q_mvar,
        )
        _mark(draft.storage, sites.index)
    _adopt_draft(net, draft)


def write_controllers(
    net: pandapowerNet, sites: pd.DataFrame, profiles: Profiles, planned_steps: pd.Index
) -> None:
    """Replace an earlier plan's controllers by a `ConstControl` for each frame of `profiles`.

    The frames have integer steps, and `planned_steps` are the plan's labels for them. The
    controllers are pandapower's own, so the net replays without this package.
    """
    _check_holds_batteries(net, sites)
    _check_has_elements(net, profiles)
    if len(tap_controller_labels(net)):
        # The plan's positions are those that the net's own controllers will choose.
        profiles = {key: frame for key, frame in profiles.items() if key != TAPS}
    draft = _draft_without_plan(net, "controller")
    _add_controllers(draft, profiles, _replay_steps(draft, planned_steps))
    _adopt_draft(net, draft)


def _check_holds_batteries(net: pandapowerNet, sites: pd.DataFrame) -> None:
    columns = ["bus", "sn_mva", "max_e_mwh"]
    batteries = net.storage.loc[is_added_by_plan(net.storage), columns]
    has_same_labels = batteries.index.equals(sites.index)
    if not (has_same_labels and np.allclose(batteries.astype(float), sites[columns].astype(float))):
        raise InputError(
            "The net does not hold this plan's batteries. Call plan.write_back(net) first."
        )


def _check_has_elements(net: pandapowerNet, profiles: Profiles) -> None:
    for (element, _), frame in profiles.items():
        unknown_labels = frame.columns.difference(net[element].index)
        if len(unknown_labels):
            raise InputError(
                f"The plan sets {element} {listing(unknown_labels)}, which this net does not have."
            )


def _add_controllers(draft: pandapowerNet, profiles: Profiles, steps: pd.Index) -> None:
    """Add a marked controller for each frame, with the table values that it will overwrite."""
    user_controllers = draft.controller.index
    level, order = _level_and_order_to_act_last(draft.controller)
    original_json = {}  # by controller
    for (element, column), frame in profiles.items():
        labels = frame.columns.tolist()
        dtype = bool if column in YES_OR_NO else float
        controller = ConstControl(
            draft,
            element,
            column,
            element_index=labels,
            profile_name=labels,
            data_source=DFData(frame.astype(dtype).set_axis(steps)),
            level=level,
            order=order,
            # A recycled power flow would keep the topology of its first step.
            recycle=(element, column) not in SWITCHING,
        )
        original_values = draft[element].loc[labels, column].astype(float)
        original_json[controller.index] = json.dumps(original_values.tolist())
    if original_json:
        draft.controller[ORIGINAL_COLUMN] = pd.Series(original_json, dtype=object)
    _mark(draft.controller, draft.controller.index.difference(user_controllers))


def _level_and_order_to_act_last(controllers: pd.DataFrame) -> tuple[int, int]:
    """Return the level and the order at which a new controller acts after all `controllers`.

    The last controller to act wins, and the plan must win over the net's own profiles.
    """
    if not len(controllers):
        return DEFAULT_LEVEL, DEFAULT_ORDER
    # A controller that acts on several levels has a list of them.
    highest_level = max(np.max(levels) for levels in controllers["level"])
    highest_order = max(np.max(orders) for orders in controllers["order"])
    return int(highest_level), int(highest_order + 1)


def _replay_steps(net: pandapowerNet, planned_steps: pd.Index) -> pd.Index:
    """Return the labels under which the plan's controllers list their steps.

    `run_timeseries` asks all controllers for the same label, so the net's own must know them too.
    Numbers from 0 are preferred, then the plan's labels, then those of one of the net's profiles.
    """
    user_indexes = []
    for controller in _controllers_in_service(net):
        source = getattr(controller, "data_source", None)
        if isinstance(source, DFData):
            user_indexes.append(source.df.index)

    step_numbers = pd.RangeIndex(len(planned_steps))
    of_same_length = [index for index in user_indexes if len(index) == len(planned_steps)]
    for steps in (step_numbers, planned_steps, *of_same_length):
        if all(steps.isin(index).all() for index in user_indexes):
            return steps
    return step_numbers


def _draft_without_plan(net: pandapowerNet, *elements: str) -> pandapowerNet:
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


def _adopt_draft(net: pandapowerNet, draft: pandapowerNet) -> None:
    """Move the draft's tables into `net`, in a single call that no interruption can split."""
    dict.update(net, {element: draft[element] for element in WRITTEN_TABLES})


def _mark(table: pd.DataFrame, labels: pd.Index) -> None:
    """Mark the rows at `labels` as added by a plan."""
    if len(labels):
        marks = [MARK if label in labels else None for label in table.index]
        table[MARK_COLUMN] = pd.Series(marks, table.index)
