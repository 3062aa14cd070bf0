"""Sentences on what is in a net and acts in `run_timeseries`, but is not in the verdict."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl, ContinuousTapControl
from pandapower.control.controller.pq_control import PQController

from pp_storage_planning.grid.controller_kinds import (
    TAP_CLASSES,
    controllers_in_service,
    der_controller_labels,
    element_labels,
    levels_of,
    own_methods,
    profile_controller_labels,
    tap_controller_labels,
)
from pp_storage_planning.grid.controller_profiles import unprofiled_elements
from pp_storage_planning.grid.conversion.switches import switches_without_current
from pp_storage_planning.grid.demand import PROFILED, TAPS, Profiles
from pp_storage_planning.grid.der_controllers import (
    followed_controllers,
    read_der_groups,
    why_not_followed,
)
from pp_storage_planning.grid.stored_options import ignored_options
from pp_storage_planning.grid.tap_changers import table_positions
from pp_storage_planning.wording import listing, printable

MAY_DIFFER = "so run_timeseries may differ"


def net_caveats(net: pandapowerNet, profiles: Profiles) -> list[str]:
    """Return the caveats for `net` with `profiles`, which hold all that was read of it."""
    return [
        *_controllers_not_modelled(net, profiles),
        *_inverters_beside_taps(net),
        *_ignored_options(net),
        *_unchecked_switches(net),
    ]


def shared_characteristic_caveats(
    net: pandapowerNet, groups: list[pd.Index], grid_setpoints: Profiles
) -> Iterator[str]:
    """Name the `groups` of transformers that share a characteristic, and whose taps ever differ."""
    moving = grid_setpoints.get(TAPS, pd.DataFrame(index=[0]))
    for labels in groups:
        positions = moving.reindex(columns=labels).fillna(table_positions(net.trafo))
        if np.ptp(positions.to_numpy(float), axis=1).any():
            yield (
                f"Trafo {listing(labels)} share one id_characteristic_table. The verdict takes "
                "each at its own tap, but pandapower gives them all the values of one, "
                f"{MAY_DIFFER}. Give each an id of its own."
            )


def _controllers_not_modelled(net: pandapowerNet, profiles: Profiles) -> Iterator[str]:
    """One sentence for all the controllers of one class that have the same fault."""
    faults = {
        label: f"is not modelled, as {reason}" for label, reason in why_not_followed(net).items()
    }
    with_profile = profile_controller_labels(net)
    known = tap_controller_labels(net).union(der_controller_labels(net))
    for label, controller in controllers_in_service(net).drop(known).items():
        fault = _fault_of(controller, profiles, has_profile=label in with_profile)
        if fault is not None:
            faults[label] = fault

    labels_by_text: dict[tuple[str, str], list[int]] = {}
    for label, fault in sorted(faults.items()):
        class_name = type(net.controller.at[label, "object"]).__name__
        labels_by_text.setdefault((class_name, fault), []).append(label)
    for (class_name, fault), labels in labels_by_text.items():
        yield f"Controller {listing(labels)} ({class_name}) {fault}, {MAY_DIFFER}."


def _fault_of(controller: object, profiles: Profiles, *, has_profile: bool) -> str | None:
    """What is not modelled of a controller that is neither a DER's nor a followed tap's."""
    overridden = own_methods(controller)
    if isinstance(controller, TAP_CLASSES):
        if overridden:
            return f"is not modelled, as it has its own {listing(overridden)}"
        return f"is not modelled, as it acts on net.{controller.element}"
    if not isinstance(controller, ConstControl):
        return "is not modelled"

    column = f"{controller.element}.{controller.variable}"
    if has_profile and controller.variable not in PROFILED.get(controller.element, ()):
        return f"is not modelled, as no profile can set {column}"
    if has_profile and len(unprofiled_elements(controller, profiles)):
        return f"is not modelled, as its data for {column} lack steps of the profiles"
    if overridden:
        return f"has its own {listing(overridden)}, and only its profile of {column} is modelled"
    if isinstance(controller, PQController) and controller.q_profile is not None:
        return "has a q_profile, which is not modelled"
    return None


def _inverters_beside_taps(net: pandapowerNet) -> Iterator[str]:
    """The model lets inverters and taps come to rest together. Name where pandapower does not."""
    tap_labels = tap_controller_labels(net)
    if not len(tap_labels):
        return
    answering = {
        (group.element, label)
        for group in read_der_groups(net)
        if group.answers_voltage
        for label in net[group.element].index[group.rows]
    }
    der_labels = [
        label
        for label, der in followed_controllers(net).items()
        if (der.element, element_labels(der)[0]) in answering
    ]
    last_tap_level = max(levels_of(net, label).max() for label in tap_labels)
    too_early = [label for label in der_labels if levels_of(net, label).max() < last_tap_level]
    if too_early:
        yield (
            f"Controller {listing(too_early)} has a lower level than a tap controller. The verdict "
            f"lets it answer the moved tap, which pandapower does not, {MAY_DIFFER}."
        )
    taps = net.controller.loc[tap_labels, "object"]
    continuous = [label for label, tap in taps.items() if isinstance(tap, ContinuousTapControl)]
    if der_labels and continuous:
        yield (
            f"Controller {listing(continuous)} moves a tap continuously while inverters answer the "
            f"voltage. It may stop anywhere within its tol, {MAY_DIFFER} by that much."
        )


def _ignored_options(net: pandapowerNet) -> Iterator[str]:
    for name, value in ignored_options(net).items():
        option = printable(f"{name}={value!r}")
        yield f"net.user_pf_options has {option}, which is ignored, {MAY_DIFFER}."


def _unchecked_switches(net: pandapowerNet) -> Iterator[str]:
    labels = switches_without_current(net)
    if len(labels):
        yield (
            f"The in_ka of switch {listing(labels)} is not checked. pandapower finds no current "
            "for a switch on a three-winding transformer, or between buses without a z_ohm."
        )
