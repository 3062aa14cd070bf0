"""The PV inverters of a net, and their ratings."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.demand import Demand
from pp_storage_planning.inputs.one_frame import is_of_type
from pp_storage_planning.wording import listing


def check_sgens(net: pandapowerNet, labels: Iterable[int], owner: str) -> None:
    if len(unknown := pd.Index(list(labels)).difference(net.sgen.index)):
        raise InputError(f"{owner} names sgen {listing(unknown)}, which is not in net.sgen.")


def inverter_ratings(
    net: pandapowerNet,
    demand: Demand,
    step_count: int,
    labels: Iterable[int] | None,
    notes: list[str],
) -> pd.Series:
    """MVA by position in `net.sgen`, for the PV, or for `labels`, that ever feeds in."""
    chosen = (
        is_of_type(net, "pv").to_numpy() if labels is None else net.sgen.index.isin(list(labels))
    )
    peak = demand.peak_infeed(step_count)
    positions = np.flatnonzero(chosen & (peak > 0))
    rating = pd.to_numeric(net.sgen["sn_mva"], errors="coerce").to_numpy(float)[positions]
    if (unset := ~(np.isfinite(rating) & (rating > 0))).any():
        notes.append(
            f"Sgen {listing(net.sgen.index[positions[unset]])} has no sn_mva, so it is rated at its peak power."
        )
    return pd.Series(np.where(unset, peak[positions], rating), positions)
