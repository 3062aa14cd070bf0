"""Profiles in any form, as one checked dict of absolute values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.errors import Findings, InputError
from pp_storage_planning.files.form import NOTES, Form, PathLike, as_paths
from pp_storage_planning.grid.demand import CONSUMPTION_SIGN, PROFILE_COLUMNS, PROFILED, Profiles
from pp_storage_planning.grid.working_copy import in_service, slack_gens
from pp_storage_planning.grid.write_back import tap_controllers
from pp_storage_planning.inputs import from_net, one_frame
from pp_storage_planning.inputs.horizon import as_stamps
from pp_storage_planning.inputs.profile_files import profiles_from
from pp_storage_planning.wording import listing, step_name

ProfilesLike: TypeAlias = (
    Mapping[tuple[str, str], pd.DataFrame]
    | pd.DataFrame
    | pd.Series
    | PathLike
    | Sequence[PathLike]
    | None
)
LOAD = ("load", "p_mw")


def resolve_profiles(
    net: pandapowerNet, given: ProfilesLike, findings: Findings, notes: list[str]
) -> tuple[Profiles, pd.Series | None]:
    """The profiles, all on one index, and the price column if they came with one.

    Faulty values go to `findings`, so that the caller can go on checking. A faulty shape raises.
    """
    prices = None
    if isinstance(given, pd.Series):
        given = given.to_frame()
    if isinstance(given, Mapping):
        notes += dict.fromkeys(
            note for frame in given.values() for note in getattr(frame, "attrs", {}).get(NOTES, ())
        )
    if paths := as_paths(given):
        frames, prices = profiles_from(paths, net, None, Form(), notes)
        frames = (
            _checked_frames(net, frames, findings)
            if frames or prices is None
            else {LOAD: pd.DataFrame(index=prices.index)}
        )
    elif given is None:
        frames = _checked_frames(net, from_net.own_profiles(net, notes), findings)
    elif isinstance(given, pd.DataFrame):
        numbers = _numeric(given, "profiles", "column", findings)
        frames, prices = one_frame.expand(net, numbers, notes)
        if prices is not None and not frames:
            frames = {LOAD: pd.DataFrame(index=given.index)}
    elif isinstance(given, Mapping):
        frames = _checked_frames(net, given, findings)
    else:
        raise InputError(
            "profiles must be a DataFrame, a dict of DataFrames keyed (element, column), paths or None, "
            f"not {type(given).__name__}."
        )
    frames = _on_one_index(frames)
    findings.extend(_table_faults(net, frames))
    notes.extend(_left_out(net, frames, used_controllers=given is None))
    notes.extend(_reversed_signs(net, frames))
    return frames, prices


def fill_unused_values(net: pandapowerNet) -> None:
    """NaN stops pandapower even where it is out of service or replaced by a profile."""
    for element in one_frame.NAMED:
        for column in _powers(element):
            net[element][column] = np.nan_to_num(
                _table_values(net, element, column), posinf=0, neginf=0
            )


def _checked_frames(
    net: pandapowerNet, given: Mapping[tuple[str, str], pd.DataFrame], findings: Findings
) -> Profiles:
    frames, before = {}, len(findings)
    for key, frame in given.items():
        owner = f"profiles[{key!r}]"
        if not (isinstance(key, tuple) and len(key) == 2):
            findings.append(f"{owner}: a key must be (element, column), such as ('load', 'p_mw').")
        elif not isinstance(frame, pd.DataFrame):
            findings.append(
                f"{owner} must be a DataFrame of steps by elements, not {type(frame).__name__}."
            )
        elif not frame.shape[1]:
            continue
        elif key[1] not in PROFILED.get(key[0], ()):
            findings.append(
                f"{owner} cannot be modelled. Profiles can set {listing(PROFILE_COLUMNS)} "
                f"of {listing(CONSUMPTION_SIGN)}; {listing(PROFILED['gen'])} of gen; and vm_pu of ext_grid."
            )
        else:
            with findings.gather():
                frame = _numeric(frame, owner, key[0], findings)
                known = frame.columns.isin(net[key[0]].index)
                if not known.all():
                    unknown = listing(map(repr, frame.columns[~known].tolist()))
                    findings.append(
                        f"{owner} has the column {unknown}, which is not a label in net.{key[0]}."
                    )
                if key[1] == "in_service" and not frame.isin([0, 1]).all(axis=None):
                    findings.append(f"{owner} must hold only True and False.")
                if key[1] == "vm_pu" and ((frame < 0.5) | (frame > 1.5)).any(axis=None):
                    findings.append(f"{owner} must be in per unit, between 0.5 and 1.5.")
                frames[key] = frame if known.all() else frame.loc[:, known]
    if not frames:
        raise InputError(*(findings[before:] or ["The profiles are empty."]))
    return frames


def _numeric(frame: pd.DataFrame, owner: str, noun: str, findings: Findings) -> pd.DataFrame:
    if not len(frame):
        raise InputError(f"{owner} has no rows.")
    if frame.columns.has_duplicates:
        raise InputError(
            f"{owner} has the column {listing(frame.columns[frame.columns.duplicated()])} twice."
        )
    if times := frame.select_dtypes(["datetime", "datetimetz", "timedelta"]).columns.tolist():
        raise InputError(
            f"{owner} has times in the column {times[0]!r}. Make it the index, with set_index."
        )
    if complexes := frame.select_dtypes("complex").columns.tolist():
        raise InputError(f"{owner} has complex numbers for {noun} {listing(complexes)}.")
    if not (frame.dtypes == np.float64).all():
        frame = frame.apply(pd.to_numeric, errors="coerce").astype(float)
    if (bad := ~np.isfinite(frame.to_numpy())).any():
        labels = listing(map(repr, frame.columns[bad.any(axis=0)].tolist()))
        first = step_name(frame.index, int(np.argmax(bad.any(axis=1))))
        findings.append(
            f"{owner} is empty, infinite or not a number for {noun} {labels}, first at {first}."
        )
    return frame


def _on_one_index(frames: Profiles) -> Profiles:
    if not frames:
        raise InputError("The profiles have no columns.")
    if len({len(frame) for frame in frames.values()}) > 1:
        lengths = ", ".join(f"{key!r} has {len(frame):,}" for key, frame in frames.items())
        raise InputError(f"The profiles differ in their number of rows: {lengths}.")
    # A frame that is merely numbered from zero goes with any other index.
    labelled = {
        key: frame.index
        for key, frame in frames.items()
        if not frame.index.equals(pd.RangeIndex(len(frame)))
    }
    first_key, index = next(iter(labelled.items()), (None, next(iter(frames.values())).index))
    for key, other in labelled.items():
        if not _same_steps(index, other):
            raise InputError(
                f"profiles[{key!r}] and profiles[{first_key!r}] are indexed by different steps."
            )
    return {key: frame.set_axis(index, copy=False) for key, frame in frames.items()}


def _same_steps(first: pd.Index, second: pd.Index) -> bool:
    one, other = as_stamps(first), as_stamps(second)
    if one is not None and other is not None and one.tz is not None and other.tz is not None:
        return bool((one == other).all())
    return first.equals(second)


def _powers(element: str) -> list[str]:
    return [column for column in ("p_mw", "q_mvar", "scaling") if column in PROFILED[element]]


def _feeding(net: pandapowerNet, element: str) -> pd.DataFrame:
    """Those in service whose power is given, which a slack's is not."""
    return in_service(net[element]).drop(slack_gens(net).index if element == "gen" else [])


def _table_values(net: pandapowerNet, element: str, column: str) -> pd.Series:
    return pd.to_numeric(net[element][column], errors="coerce").astype(float)


def _table_faults(net: pandapowerNet, frames: Profiles) -> list[str]:
    faults = []
    for element in one_frame.NAMED:
        used = _feeding(net, element).index.union(_covered(frames, element, "in_service"))
        for column in _powers(element):
            bad = (
                net[element]
                .index[~np.isfinite(_table_values(net, element, column))]
                .intersection(used)
            )
            if (frame := frames.get((element, column))) is not None:
                # A factor on an empty table value is still empty.
                bad = bad.difference(frame.columns[frame.notna().any()])
            if len(bad):
                faults.append(
                    f"net.{element}.{column} is empty or infinite for {element} {listing(bad)}."
                )
    return faults


def _covered(frames: Profiles, element: str, column: str) -> pd.Index:
    return (
        frames[element, column].columns if (element, column) in frames else pd.Index([], dtype=int)
    )


def _reversed_signs(net: pandapowerNet, frames: Profiles) -> Iterator[str]:
    """Meters often count generation as negative."""
    for element, role in (("load", "generates"), ("sgen", "consumes"), ("gen", "consumes")):
        if (frame := frames.get((element, "p_mw"))) is not None:
            is_reversed = (
                (frame.max() <= 0) & (frame.min() < 0) & ~(net[element].p_mw[frame.columns] < 0)
            )
            if len(labels := frame.columns[is_reversed]):
                yield f"The profile of {element} {listing(labels)} is never positive, so it {role}. Check its sign."


def _left_out(net: pandapowerNet, frames: Profiles, *, used_controllers: bool) -> list[str]:
    notes = []
    for element in one_frame.NAMED:
        table = _feeding(net, element)
        active = table.index[(table.p_mw != 0) & (table.scaling != 0)]
        constant = active.difference(_covered(frames, element, "p_mw")).difference(
            _covered(frames, element, "scaling")
        )
        if len(constant):
            notes.append(
                f"No profile for {element} {listing(constant)}: the table's power holds at every step."
            )
        muted = table.index[table.scaling == 0].difference(_covered(frames, element, "scaling"))
        if len(muted := muted.intersection(_covered(frames, element, "p_mw"))):
            notes.append(
                f"The profile of {element} {listing(muted)} has no effect, since its scaling is 0."
            )
    loads = in_service(net.load)
    fixed_q = loads.index[loads.q_mvar != 0].intersection(_covered(frames, "load", "p_mw"))
    if len(fixed_q := fixed_q.difference(_covered(frames, "load", "q_mvar"))):
        notes.append(
            f"No profile for q_mvar of load {listing(fixed_q)}: the table's value holds at every step."
        )
    controllers = in_service(net.controller)["object"].drop(tap_controllers(net))
    if used_controllers:
        controllers = controllers.drop(from_net.profile_controllers(net))
    if len(controllers):
        names = listing(f"{label} ({type(each).__name__})" for label, each in controllers.items())
        notes.append(f"Controller {names} is ignored, so run_timeseries may differ from this plan.")
    return notes
