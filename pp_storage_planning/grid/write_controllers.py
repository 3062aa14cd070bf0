"""Adds the controllers with which `run_timeseries` replays a plan.

They are pandapower's own `ConstControl`, so a fixed schedule replays without this package.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.controller_kinds import (
    controllers_in_service,
    element_labels,
    profile_controller_labels,
    tap_controller_labels,
    written_labels,
)
from pp_storage_planning.grid.controller_profiles import (
    lacking_steps,
    read_controllers,
    replay_steps,
    unprofiled_elements,
)
from pp_storage_planning.grid.demand import TAPS, YES_OR_NO, Profiles, overlay
from pp_storage_planning.grid.der_controllers import (
    answering_voltage,
    followed_controllers,
    saturation_mva,
)
from pp_storage_planning.grid.plan_marks import (
    ORIGINAL_COLUMN,
    adopt_draft,
    draft_without_plan,
    is_added_by_plan,
    mark,
)
from pp_storage_planning.wording import listing

# pandapower's defaults for a ConstControl.
DEFAULT_LEVEL = -1
DEFAULT_ORDER = -1
# Anything but a dict turns recycling off. pandapower's from_excel cannot read a plain False.
NO_RECYCLING = ()
AVAILABLE_POWER = "object.p_series_mw"  # where a DERController keeps the power of the present step


def write_controllers(
    net: pandapowerNet,
    sites: pd.DataFrame,
    profiles: Profiles,
    planned_steps: pd.Index,
    *,
    sets_taps: bool = False,
    add_last: Callable[[pandapowerNet, pd.Index], object] | None = None,
) -> None:
    """Replace an earlier plan's controllers by a `ConstControl` for each frame of `profiles`.

    The frames have integer steps, and `planned_steps` are the plan's labels for them. With
    `sets_taps`, the taps are set even where the net's own controllers move them. `add_last` may add
    a further controller to the draft of the net, and is told the labels of the replay's steps.
    """
    _check_holds_batteries(net, sites)
    _check_has_elements(net, profiles)
    # The plan's positions are those that the net's own tap controllers will choose. But once a tap
    # has moved, inverters that answer the voltage may take more iterations than pandapower allows.
    if len(tap_controller_labels(net)) and not (sets_taps or len(answering_voltage(net))):
        profiles = {key: frame for key, frame in profiles.items() if key != TAPS}
    draft = draft_without_plan(net, "controller")
    user_controllers = draft.controller.index
    net_controllers = controllers_in_service(draft)
    steps = replay_steps(draft, planned_steps)
    available_mw = _power_available_to_ders(draft, profiles, steps)
    profiles = _with_ders_at_rest(draft, profiles, available_mw)

    writer = _ControllerWriter(draft, steps)
    for (element, column), frame in profiles.items():
        for labels in _groups_like_the_users(
            draft, net_controllers, element, column, frame.columns
        ):
            writer.set_column(element, column, frame[labels])
    for label, frame in available_mw.items():
        writer.set_available_power(label, frame)
    if len(user_controllers) and not profiles:
        writer.add_idle_controller()
    if add_last is not None:
        add_last(draft, steps)
    mark(draft.controller, draft.controller.index.difference(user_controllers))
    adopt_draft(net, draft)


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


def _power_available_to_ders(
    net: pandapowerNet, profiles: Profiles, steps: pd.Index
) -> dict[int, pd.DataFrame]:
    """Return for each `DERController` the active power that the plan assumed, step by element.

    It comes from `profiles`, or else from the net's controllers, or else from the table.
    """
    ders = followed_controllers(net)
    if not len(ders):
        return {}
    keys = {(der.element, "p_mw") for der in ders}
    readable = profile_controller_labels(net).difference(lacking_steps(net, steps))
    sources = [
        label
        for label, controller in net.controller.loc[readable, "object"].items()
        if (controller.element, controller.variable) in keys
        and len(unprofiled_elements(net, controller, profiles))
    ]
    known = overlay(read_controllers(net, pd.Index(sources), steps), profiles)
    return {
        label: _column_by_step(net, known, der, "p_mw", len(steps)) for label, der in ders.items()
    }


def _with_ders_at_rest(
    net: pandapowerNet, profiles: Profiles, available_mw: dict[int, pd.DataFrame]
) -> Profiles:
    """Add the active power at which each `DERController` will rest. `profiles` have the reactive.

    Such a controller would otherwise begin each step from the power of the last one. A tap
    controller would see that, and might move for a voltage that never occurs.
    """
    frames_by_key: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for label, p_mw in available_mw.items():
        der = net.controller.at[label, "object"]
        q_mvar = _column_by_step(net, profiles, der, "q_mvar", len(p_mw))
        max_p_mw = np.sqrt(np.maximum(saturation_mva(der) ** 2 - q_mvar**2, 0))
        frames_by_key.setdefault((der.element, "p_mw"), []).append(np.minimum(p_mw, max_p_mw))
    at_rest = {key: pd.concat(frames, axis=1).clip(0) for key, frames in frames_by_key.items()}
    return overlay(profiles, at_rest)


def _column_by_step(
    net: pandapowerNet, profiles: Profiles, controller: Any, column: str, step_count: int
) -> pd.DataFrame:
    """Step by element of a controller: a column's profile, or else its value in the table."""
    labels = element_labels(controller)
    frame = profiles.get((controller.element, column), pd.DataFrame(index=range(step_count)))
    table_values = net[controller.element].loc[labels, column].astype(float)
    return frame.reindex(columns=labels).astype(float).fillna(table_values)


def _groups_like_the_users(
    net: pandapowerNet, controllers: pd.Series, element: str, column: str, labels: pd.Index
) -> list[pd.Index]:
    """Split `labels`, so that no group overlaps more than one of the user's `controllers`.

    `run_timeseries` looks for duplicates among the controllers, and fails if one of them overlaps
    several others. It sees an overlap only with those that hold their elements in an array.
    """
    group_of_label = pd.Series(-1, labels)
    for number, controller in enumerate(controllers):
        is_on_column = isinstance(controller, ConstControl) and (
            (controller.element, controller.variable) == (element, column)
        )
        if is_on_column and isinstance(controller.element_index, np.ndarray | pd.Index | pd.Series):
            group_of_label[labels.isin(written_labels(net, controller))] = number
    return [labels[group_of_label == number] for number in group_of_label.unique()]


class _ControllerWriter:
    """Adds controllers that act after all of the net's own. The last to act wins.

    None lets `run_timeseries` recycle the last power flow. That would be quicker, but keeps the
    first step's topology, shows controllers stale voltages, and fails on a transformer on standby.
    """

    def __init__(self, draft: pandapowerNet, steps: pd.Index) -> None:
        self._draft = draft
        self._steps = steps
        self._level: float = DEFAULT_LEVEL
        self._order: float = DEFAULT_ORDER
        controllers = draft.controller
        if len(controllers):
            # A controller that acts on several levels has a list of them.
            self._level = max(np.max(levels).item() for levels in controllers["level"])
            self._order = max(np.max(orders).item() for orders in controllers["order"]) + 1

    def set_column(self, element: str, column: str, frame: pd.DataFrame) -> None:
        """Add a controller for a frame, with the table values that it will overwrite."""
        labels = frame.columns.tolist()
        dtype = bool if column in YES_OR_NO else float
        label = self._add(element, column, labels, frame.astype(dtype))
        original_values = self._draft[element].loc[labels, column].astype(float)
        table = self._draft.controller
        table[ORIGINAL_COLUMN] = table.get(ORIGINAL_COLUMN, pd.Series(dtype=object)).astype(object)
        table.at[label, ORIGINAL_COLUMN] = json.dumps(original_values.tolist())

    def set_available_power(self, der_label: int, p_mw: pd.DataFrame) -> None:
        """A `DERController` overwrites the power in the table, so it must be told its own."""
        self._add("controller", AVAILABLE_POWER, int(der_label), p_mw)

    def add_idle_controller(self) -> None:
        """Add one that sets nothing, and only keeps `run_timeseries` from recycling."""
        self._add("bus", "vn_kv", [], None)

    def _add(self, element: str, variable: str, index: Any, frame: pd.DataFrame | None) -> int:
        controller = ConstControl(
            self._draft,
            element,
            variable,
            element_index=index,
            profile_name=None if frame is None else frame.columns.tolist(),
            data_source=None if frame is None else DFData(frame.set_axis(self._steps)),
            level=self._level,
            order=self._order,
            recycle=False,
        )
        self._draft.controller.at[controller.index, "recycle"] = NO_RECYCLING
        controller.matching_params = {"index": controller.index}  # it is no duplicate of any other
        return controller.index
