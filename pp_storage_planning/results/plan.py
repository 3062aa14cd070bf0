"""The answer to a planning question."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.errors import Findings, InputError
from pp_storage_planning.grid.demand import Profiles, overlay
from pp_storage_planning.grid.working_copy import working_copy
from pp_storage_planning.grid.write_back import write_batteries, write_controllers
from pp_storage_planning.inputs.profiles import ProfilesLike, resolve_profiles
from pp_storage_planning.operation.costs import capital
from pp_storage_planning.operation.validation import Validation
from pp_storage_planning.options import Battery, Economics, Limits
from pp_storage_planning.results.summary import summary


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan:
    """What to build, how to operate it, what it costs, and whether the grid then holds its limits.

    Attributes:
        sites: One row for each new battery, under its label in `net.storage`: `bus`, `sn_mva`, `max_e_mwh`.
        setpoints: All that the plan sets, to be laid over the profiles. Storage power is positive when charging.
        energy_mwh: Stored energy at the end of each step, the reserve included. It ends where it began.
        costs: Per year of 8,760 hours, against leaving the grid alone. Negative is a gain.
        validation: The result of replaying `setpoints` by AC power flow.
        unresolved_mwh: Energy a year that would still have to be curtailed or shed to hold the limits.
            Infinite if not even that would hold them.
        curtailed_mwh: Generation a year that the setpoints curtail.
        lost_load_mwh: Load a year that the setpoints shed.
        gap: How far the search could be from its model's optimum, as a fraction, or None.
        details: The method's own tables.
        notes: Every assumption that was made on your behalf.
        method: The name of the method, or None for batteries that were given to `evaluate`.
        battery: The options that the plan was made with; so are `economics` and `limits`.
        step_hours: The length of a step.
    """

    sites: pd.DataFrame
    setpoints: Profiles
    energy_mwh: pd.DataFrame
    costs: pd.Series
    validation: Validation
    unresolved_mwh: float
    curtailed_mwh: float
    lost_load_mwh: float
    gap: float | None
    details: dict[str, pd.DataFrame]
    notes: list[str]
    method: str | None
    battery: Battery
    economics: Economics
    limits: Limits
    step_hours: float
    _bus_names: dict[int, str]
    _obstacles: tuple[str, ...]

    @property
    def capital(self) -> float:
        """The up-front cost of energy, power and sites together."""
        return float(capital(self.battery, self.sites.sn_mva.to_numpy(), self.sites.max_e_mwh.to_numpy()).sum())

    def write_back(self, net: pandapowerNet) -> None:
        """Add the batteries to `net.storage`, idle, in place of whatever an earlier plan added."""
        write_batteries(net, self.sites, self.battery, self.energy_mwh.iloc[-1])

    def add_controllers(self, net: pandapowerNet, profiles: ProfilesLike = None) -> None:
        """Add stock `ConstControl` controllers, so that `run_timeseries` replays the plan at steps 0, 1, 2 and so on.

        Pass `profiles` unless the net already has controllers for them.
        """
        series: Profiles = {}
        if profiles is not None:
            findings = Findings()
            series, _ = resolve_profiles(working_copy(net), profiles, findings, [])
            findings.raise_any()
            self._check_steps(len(next(iter(series.values()))))
        write_controllers(net, self.sites, overlay(series, self.setpoints))

    def _check_steps(self, count: int) -> None:
        if count != len(self.energy_mwh):
            raise InputError(f"The plan has {len(self.energy_mwh):,} steps, but the profiles have {count:,}.")

    def __repr__(self) -> str:
        return summary(self)
