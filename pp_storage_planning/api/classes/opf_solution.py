"""The solution that `RelaxedOpf.solve` returns."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Floats
from pp_storage_planning.optimal_flow.expressions import NEW_STORAGE, Columns, solved_tables
from pp_storage_planning.optimal_flow.model import OpfModel
from pp_storage_planning.optimal_flow.optimum import Optimum
from pp_storage_planning.optimal_flow.tables import Table
from pp_storage_planning.wording import for_console

INACCURATE = "The solver reached only a reduced accuracy, so the cost and the prices are rough."


class OpfSolution:
    """The optimum of a relaxed OPF. A later solve of the model does not change it.

    Its values are the model's. They are true of the grid only if `is_exact`. All tables have the
    steps as their rows.

    Attributes:
        cost: The value of the objective.
        is_exact: Whether an AC power flow of the setpoints gives the same voltages and flows and
            holds the limits, and no storage charges and discharges at once.
        ac_check: The largest `vm_error_pu`, `flow_error_mva` and `wasted_mw` at each step, and
            whether the AC power flow `holds_limits`.
        setpoints: What to write into the net's tables, keyed (element, column) as in a plan.
        sites: The new batteries, as in a plan: `bus`, `sn_mva` and `max_e_mwh` by storage label.
        energy_mwh: By storage, old or new: its energy at the end of each step.
        vm_pu: By bus. It is NaN where no slack supplies the bus.
        lam_p, lam_q: By bus: the rise of the objective for one more MWh or Mvarh of demand.
        losses_mw, import_mw, import_mvar: As in the model.
        line, trafo, trafo3w, impedance, switch, ext_grid, gen, sgen, load, storage, new_storage:
            The columns that the model has, with `loading_percent` in place of `loading_squared`.
        notes: What was assumed, repaired or left out.
    """

    def __init__(
        self, model: OpfModel, tables: dict[str, Columns], optimum: Optimum, notes: list[str]
    ) -> None:
        given = model.given
        steps = given.horizon.index
        node_of_bus = given.grid.node_of_bus

        def by_bus(by_node: Floats) -> pd.DataFrame:
            supplied = pd.DataFrame(by_node[:, node_of_bus], steps, node_of_bus.index)
            return supplied.reindex(columns=given.net.bus.index)

        self.cost = optimum.cost
        self.is_exact = optimum.check.is_exact
        self.ac_check = optimum.check.by_step
        self.setpoints = optimum.dispatch.setpoints
        self.sites = optimum.dispatch.sites
        self.energy_mwh = optimum.dispatch.energy_mwh
        vm_squared = model.readings.vm_squared(np.arange(given.grid.node_count)).value
        self.vm_pu = by_bus(np.sqrt(np.maximum(vm_squared, 0)))
        self.lam_p = by_bus(optimum.price_per_mwh.real)
        self.lam_q = by_bus(optimum.price_per_mwh.imag)
        self.losses_mw = pd.Series(model.losses_mw.value, steps, name="losses_mw")
        self.import_mw = pd.Series(model.import_mw.value, steps, name="import_mw")
        self.import_mvar = pd.Series(model.import_mvar.value, steps, name="import_mvar")
        values = solved_tables(model, tables)
        self.line = Table(values["line"])
        self.trafo = Table(values["trafo"])
        self.trafo3w = Table(values["trafo3w"])
        self.impedance = Table(values["impedance"])
        self.switch = Table(values["switch"])
        self.ext_grid = Table(values["ext_grid"])
        self.gen = Table(values["gen"])
        self.sgen = Table(values["sgen"])
        self.load = Table(values["load"])
        self.storage = Table(values["storage"])
        self.new_storage = Table(values[NEW_STORAGE])
        self.notes = notes if optimum.is_accurate else [INACCURATE, *notes]
        self._verdict = optimum.check.verdict

    def __repr__(self) -> str:
        lines = [
            f"Cost: {self.cost:,.7g}",
            self._verdict,
            f"Voltage: {self.vm_pu.min(axis=None):.4f} to {self.vm_pu.max(axis=None):.4f} pu",
            f"Import: {self.import_mw.min():z.4g} to {self.import_mw.max():z.4g} MW",
        ]
        if len(self.sites):
            lines += ["New batteries:", self.sites.to_string(float_format="{:.4g}".format)]
        lines += [f"- {note}" for note in self.notes]
        return for_console("\n".join(lines))
