"""What the method decides: the batteries, and what they do on each segment's mean day."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_storage_planning.arrays import Complexes, Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """Batteries and their daily operation, which is the same in all years.

    Attributes:
        sites: The positions of their buses among the candidates.
        sn_mva: By site: the rating, which is the paper's r.
        e_mwh: By site: the nameplate energy, which is the paper's b.
        power_mva: Interval by site: MW + j Mvar, positive when drawn. This is the paper's Π.
        stored_mwh: Interval by site: the energy above the lowest state of charge at its end.
        demand_change_mva: Interval by node: `power_mva` at the sites' nodes, and 0 elsewhere.
    """

    sites: Ints
    sn_mva: Floats
    e_mwh: Floats
    power_mva: Complexes
    stored_mwh: Floats
    demand_change_mva: Complexes

    @classmethod
    def without_batteries(cls, interval_count: int, node_count: int) -> Strategy:
        """Return the base case, against which all gains are measured."""
        return cls(
            sites=np.zeros(0, int),
            sn_mva=np.zeros(0),
            e_mwh=np.zeros(0),
            power_mva=np.zeros((interval_count, 0), complex),
            stored_mwh=np.zeros((interval_count, 0)),
            demand_change_mva=np.zeros((interval_count, node_count), complex),
        )

    @property
    def has_batteries(self) -> bool:
        return len(self.sites) > 0
