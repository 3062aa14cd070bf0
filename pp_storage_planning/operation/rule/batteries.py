"""Batteries of given sizes, and what they can do in one step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_storage_planning.arrays import Bools, Floats, Ints
from pp_storage_planning.formulations.storage import (
    standby_share,
    stored_power_mw,
    terminal_power_mw,
    unusable_share,
    usable_share,
)
from pp_storage_planning.options import Battery
from pp_storage_planning.study.case import Case


class Range(NamedTuple):
    """The least and the most of a power or an energy, each step by site."""

    low: Floats
    high: Floats

    def clip(self, values: Floats) -> Floats:
        return np.clip(values, self.low, self.high)

    def at(self, steps: np.ndarray | slice) -> Range:
        return Range(self.low[steps], self.high[steps])


class Course(NamedTuple):
    """Where the batteries want their energy to be after each step. All is in MWh, step by site.

    Attributes:
        target: They head for this.
        pace: They do so by at most this much in a step.
        low: But they get up to this as fast as they can.
        high: And likewise down to this.
    """

    target: Floats
    pace: Floats
    low: Floats
    high: Floats

    def next_after(self, energy_mwh: Floats) -> Floats:
        """Step by site: the wanted energy, if each step begins with this one."""
        on_the_way_mwh = np.clip(self.target, energy_mwh - self.pace, energy_mwh + self.pace)
        return np.clip(on_the_way_mwh, self.low, self.high)

    def at(self, steps: np.ndarray | slice) -> Course:
        return Course(*(by_step[steps] for by_step in self))


@dataclass(frozen=True)
class Batteries:
    """Batteries in one case. An energy is counted from the lowest state of charge.

    Attributes:
        technology: What all of them share.
        nodes: By site. One that an outage cuts off has `NO_NODE`, and no effect on the grid.
        sn_mva: By site: the rating.
        max_e_mwh: By site: the nameplate energy.
        step_hours: The length of a step.
        shares: (Discharging, charging) by site: its part of what all could do equally well.
    """

    technology: Battery
    nodes: Ints
    sn_mva: Floats
    max_e_mwh: Floats
    step_hours: float
    shares: Floats

    @classmethod
    def of(cls, technology: Battery, sites: pd.DataFrame, case: Case, shares: Floats) -> Batteries:
        return cls(
            technology,
            nodes=case.grid.nodes_of(sites.bus),
            sn_mva=sites.sn_mva.to_numpy(float),
            max_e_mwh=sites.max_e_mwh.to_numpy(float),
            step_hours=case.horizon.step_hours,
            shares=shares,
        )

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def usable_mwh(self) -> Floats:
        """By site: the energy at the highest state of charge."""
        return usable_share(self.technology) * self.max_e_mwh

    @property
    def standby_mw(self) -> Floats:
        """By site: what it draws at rest."""
        return standby_share(self.technology) * self.sn_mva

    def share_for(self, is_charging: Bools) -> Floats:
        """Step by site: the share for the direction that each takes."""
        discharging_share, charging_share = self.shares
        return np.where(is_charging, charging_share, discharging_share)

    def gain_mwh(self, p_mw: Floats) -> Floats:
        """What a step at this power adds to the stored energy."""
        return stored_power_mw(self.technology, p_mw, self.sn_mva) * self.step_hours

    def power_mw(self, gain_mwh: Floats) -> Floats:
        """The power that adds this much energy in a step, or else the rating."""
        p_mw = terminal_power_mw(self.technology, gain_mwh / self.step_hours, self.sn_mva)
        return np.clip(p_mw, -self.sn_mva, self.sn_mva)

    def power_range_mw(self, energy_mwh: Floats) -> Range:
        """What the rating allows in a step that begins with this energy, until empty or full."""
        return Range(
            self.power_mw(np.minimum(-energy_mwh, 0)),
            self.power_mw(np.maximum(self.usable_mwh - energy_mwh, 0)),
        )

    def soc_percent(self, energy_mwh: Floats) -> Floats:
        """As in `net.storage`: all that is stored, in percent of the nameplate energy."""
        return 100 * (energy_mwh / self.max_e_mwh + unusable_share(self.technology))

    def energy_mwh(self, soc_percent: Floats) -> Floats:
        return (soc_percent / 100 - unusable_share(self.technology)) * self.max_e_mwh
