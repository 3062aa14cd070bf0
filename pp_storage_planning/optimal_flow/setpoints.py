"""The setpoints and the new batteries of a solved model, in the form that a plan has them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats, Ints
from pp_storage_planning.grid.demand import Profiles, column_by_step, overlay
from pp_storage_planning.inputs.sites import site_table
from pp_storage_planning.optimal_flow.elements import DispatchedPower
from pp_storage_planning.optimal_flow.model import OpfModel
from pp_storage_planning.optimal_flow.reading.dispatchable import is_controllable

NEGLIGIBLE_RATING_PU = 1e-6  # below this, a new battery is only the solver's rounding


@dataclass(frozen=True)
class Dispatch:
    """What a solution does. `energy_mwh` is step by storage, for old and new ones."""

    sites: pd.DataFrame
    setpoints: Profiles
    energy_mwh: pd.DataFrame


def read_dispatch(model: OpfModel) -> Dispatch:
    """Read the values that the last solve left in the model's variables."""
    given = model.given
    index = given.horizon.index
    setpoints: Profiles = {}
    for power in model.powers:
        setpoints = overlay(setpoints, _element_setpoints(model, power))
    energies = []
    if model.storage is not None:
        stored_mwh = given.base_mva * model.storage.energy.energy_pu.value
        energies.append(pd.DataFrame(stored_mwh, index, model.storage.group.labels))

    sites = site_table(given.net, [], [], [])
    batteries = model.new_batteries
    if batteries is not None:
        is_built = batteries.energy.rating_pu.value > NEGLIGIBLE_RATING_PU
        sizes = (batteries.sn_mva.value[is_built], batteries.max_e_mwh.value[is_built])
        sites = site_table(given.net, given.candidates.index[is_built], *sizes)
        built = given.candidates.index.get_indexer(sites.bus)

        def by_site(values: Floats) -> pd.DataFrame:
            return pd.DataFrame(values[:, built], index, sites.index)

        new_setpoints = {
            ("storage", "p_mw"): by_site(given.base_mva * batteries.energy.p_pu.value),
            ("storage", "q_mvar"): by_site(given.base_mva * batteries.energy.q_pu.value),
        }
        setpoints = overlay(setpoints, new_setpoints)
        energies.append(by_site(batteries.energy_mwh.value))
    return Dispatch(
        sites=sites,
        setpoints={key: frame.set_axis(index) for key, frame in setpoints.items()},
        energy_mwh=pd.concat(energies, axis=1) if energies else pd.DataFrame(index=index),
    )


def held_vm_pu(model: OpfModel, nodes: Ints) -> Floats:
    """Step by one of `nodes`: the voltage that its ext_grids or gens hold."""
    held = model.given.held_voltages
    positions = pd.Index(held.nodes).get_indexer(nodes)
    vm_pu = np.sqrt(np.maximum(model.readings.vm_squared(nodes).value, 0))
    return np.clip(vm_pu, held.min_vm_pu[:, positions], held.max_vm_pu[:, positions])


def _element_setpoints(model: OpfModel, power: DispatchedPower) -> Profiles:
    """The solver may pass a bound by its tolerance, which a setpoint does not."""
    given = model.given
    group = power.group
    element = group.element
    table = given.net[element]
    values = {}  # step by row
    if not group.is_slack:
        p_mw = given.base_mva * power.p_pu.value
        values["p_mw"] = np.clip(p_mw, group.min_p_mw, group.max_p_mw)
        scaling = column_by_step(given.net, given.profiles, element, "scaling", len(p_mw))
        if (scaling[:, table.index.get_indexer(group.labels)] != 1).any():
            values["scaling"] = np.ones(p_mw.shape)
    if group.holds_voltage:
        values["vm_pu"] = held_vm_pu(model, group.nodes)
    elif group.q_per_p is None:
        q_mvar = given.base_mva * power.q_pu.value
        values["q_mvar"] = np.clip(q_mvar, group.min_q_mvar, group.max_q_mvar)
    else:
        values["q_mvar"] = group.min_q_mvar + group.q_per_p * values["p_mw"]

    labels = group.labels
    if group.holds_voltage:
        labels = labels[is_controllable(table.loc[labels], element)]
    return {
        (element, column): pd.DataFrame(by_step, columns=group.labels)[labels]
        for column, by_step in values.items()
    }
