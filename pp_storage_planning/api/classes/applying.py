"""Puts a measure into the user's net, all or nothing."""

from __future__ import annotations

import copy

from pandapower import pandapowerNet

from pp_storage_planning.api.classes.plan import MAX_DIFFERENCES_LISTED
from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.demand import Profiles, overlay
from pp_storage_planning.grid.outline import Outline
from pp_storage_planning.grid.write_back import write_batteries
from pp_storage_planning.grid.write_controllers import write_controllers
from pp_storage_planning.measures.changes import write_changes
from pp_storage_planning.operation.rule.settings import initial_energy_mwh
from pp_storage_planning.options import Battery
from pp_storage_planning.results.alternatives import Measure


def apply_measure(
    net: pandapowerNet, measure: Measure, battery: Battery, profiles: Profiles
) -> None:
    """Write its changes, its batteries, and controllers for the profiles and its setpoints."""
    draft_net = copy.copy(net)  # `net` takes over its tables only once all are written
    changes = {
        (element, label, column): value
        for element, label, column, value in measure.changes.to_numpy()
    }
    start_mwh = initial_energy_mwh(measure.sites, measure.energy_mwh, measure.control)
    write_batteries(draft_net, measure.sites, battery, start_mwh)
    write_changes(draft_net, changes)
    time_series = overlay(profiles, measure.setpoints)
    steps = measure.energy_mwh.index
    sets_taps = measure.control is not None
    write_controllers(draft_net, measure.sites, time_series, steps, sets_taps=sets_taps)
    dict.update(net, draft_net)


def check_is_unchanged(
    net: pandapowerNet, outline: Outline, moving: Profiles, *, made: str, each: str
) -> None:
    """Raise `InputError` unless this is the outlined net. What `moving` sets may differ."""
    differences = outline.differences(net, moving)
    if differences:
        listed = "; ".join(differences[:MAX_DIFFERENCES_LISTED])
        raise InputError(
            f"This is not the net that {made} made for: {listed}. "
            f"Give each {each} its own copy of that net."
        )
