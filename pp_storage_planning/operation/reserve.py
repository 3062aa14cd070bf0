"""The charge and the room that the batteries must keep free for what is to come."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_storage_planning.arrays import Bools, Floats

TOLERANCE_SHARE = 1e-6  # of the usable energy: a reserve that is missed by less counts as kept


class Reserve(NamedTuple):
    """What must be kept free for the steps to come, in MWh. The last axis is the site."""

    charge_mwh: Floats  # to be discharged
    room_mwh: Floats  # to be charged

    @classmethod
    def largest(cls, reserves: Sequence[Reserve]) -> Reserve:
        """The one that covers all of these."""
        return cls(*np.max(reserves, axis=0))

    def at(self, steps: np.ndarray | slice, sites: np.ndarray | slice = slice(None)) -> Reserve:
        return Reserve(self.charge_mwh[steps][:, sites], self.room_mwh[steps][:, sites])

    @property
    def is_needed(self) -> Bools:
        """By step: whether any battery must keep anything."""
        return np.asarray((self.charge_mwh + self.room_mwh > 0).any(axis=1))

    def nearest_mwh(self, energy_mwh: Floats, usable_mwh: Floats) -> Floats:
        """The stored energy nearest to this one that keeps it. If none does, the charge wins."""
        return np.maximum(np.minimum(energy_mwh, usable_mwh - self.room_mwh), self.charge_mwh)

    def missing_mwh(self, kept: Reserve, usable_mwh: Floats) -> Floats:
        """Step by site: by how much what is `kept` falls short of it, or 0."""
        missing_mwh = np.maximum(self.charge_mwh - kept.charge_mwh, self.room_mwh - kept.room_mwh)
        return np.where(missing_mwh > TOLERANCE_SHARE * usable_mwh, missing_mwh, 0)
