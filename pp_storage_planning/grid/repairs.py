"""Small repairs to a working copy, for nets on which pandapower's own power flow would fail."""

from __future__ import annotations

import copy

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from pp_storage_planning.errors import InputError
from pp_storage_planning.grid.working_copy import in_service
from pp_storage_planning.wording import listing

SHORTEST_KM, LEAST_OHM_PER_KM = 1e-3, 1e-3
ON_A_COPY = "That is on a copy; runpp needs the same change in your net."


def in_current_format(net: pandapowerNet, notes: list[str]) -> pandapowerNet:
    """`net` itself, unless it was loaded from an old file without converting it."""
    if not isinstance(net, pandapowerNet):
        return net
    if min(_release(net.get(name, 0)) for name in ("version", "format_version")) >= _release(
        pp.__format_version__
    ):
        return net
    converted = copy.deepcopy(net)
    try:
        pp.convert_format(converted)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"The net has an old format, which pandapower cannot convert: {error}"
        ) from error
    notes.append(
        "The net has an old format, and is converted on a copy. pandapower.convert_format converts yours."
    )
    return converted


def _release(version: object) -> list[int]:
    return [int(part) for part in str(version).split(".")[:2] if part.isdigit()]


def repair(net: pandapowerNet, notes: list[str]) -> None:
    lines = in_service(net.line)
    if len(labels := lines.index[lines.length_km == 0]):
        net.line.loc[labels, "length_km"] = SHORTEST_KM
        notes.append(f"Line {listing(labels)} has no length, and is taken as 1 m long. {ON_A_COPY}")
    if len(labels := lines.index[lines.x_ohm_per_km == 0]):
        net.line.loc[labels, "x_ohm_per_km"] = LEAST_OHM_PER_KM
        notes.append(
            f"Line {listing(labels)} has no reactance, and is given {LEAST_OHM_PER_KM} ohm/km. {ON_A_COPY}"
        )
    # A line that is switched off still enters pandapower's matrices.
    off = net.line.index.difference(lines.index)
    for column, least in (("length_km", SHORTEST_KM), ("x_ohm_per_km", LEAST_OHM_PER_KM)):
        net.line.loc[off[net.line.loc[off, column] == 0], column] = least
    storages = in_service(net.storage)
    for column, value in (("p_mw", 0.0), ("q_mvar", 0.0), ("scaling", 1.0)):
        if len(labels := storages.index[storages[column].isna()]):
            net.storage[column] = np.where(
                net.storage[column].isna(), value, net.storage[column]
            ).astype(float)
            notes.append(
                f"net.storage.{column} is empty for storage {listing(labels)}, and is taken as {value:g}. {ON_A_COPY}"
            )
