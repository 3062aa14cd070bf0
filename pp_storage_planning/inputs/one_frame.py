"""One table of factors, named powers and prices, turned into absolute profiles."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_storage_planning.errors import Findings
from pp_storage_planning.grid.demand import CONSUMPTION_SIGN, Profiles
from pp_storage_planning.grid.working_copy import in_service, slack_gens
from pp_storage_planning.wording import listing

# A word of sgen.type, in any case.
SGEN_TYPES = {"pv": r"pv|solar|photovoltai[a-z]*", "wind": r"wp|wt|wind[a-z]*"}
FACTORS = ("load", "sgen", *SGEN_TYPES)  # a later one overrides an earlier one
PRICE = "price"
NAMED = (*CONSUMPTION_SIGN, "gen")


def is_of_type(net: pandapowerNet, kind: str) -> pd.Series:
    """Which sgens are "pv" or "wind"."""
    types = net.sgen.reindex(columns=["type"])["type"].astype(str)
    return types.str.contains(rf"(?<![a-z])(?:{SGEN_TYPES[kind]})(?![a-z])", case=False)


def expand(
    net: pandapowerNet, frame: pd.DataFrame, notes: list[str], reactive: pd.DataFrame | None = None
) -> tuple[Profiles, pd.Series | None]:
    """The profiles that a numeric `frame` stands for, and its price column. `reactive` is in Mvar, by name."""
    findings, named = Findings(), elements_by_name(net)
    words = {column: str(column).strip().lower() for column in frame.columns}
    reserved = {word: column for column, word in words.items() if word in (*FACTORS, PRICE)}
    if twice := [column for column, word in words.items() if reserved.get(word, column) != column]:
        findings.append(
            f"The profiles have the column {listing(map(repr, twice))} twice, in different spellings."
        )

    power: dict[str, dict[int, pd.Series]] = {element: {} for element in NAMED}
    load_factor, by_factor = {}, {element: set[int]() for element in NAMED}
    for word in (word for word in FACTORS if word in reserved):
        element, column = "load" if word == "load" else "sgen", reserved[word]
        table = net.sgen[is_of_type(net, word)] if word in SGEN_TYPES else net[element]
        if not len(table):
            types = listing(map(repr, net.sgen["type"].unique())) if element == "sgen" else ""
            reason = f"the types in net.sgen are {types}" if types else f"the net has no {element}"
            findings.append(f"The profile column {column!r} matches nothing: {reason}.")
        if str(column).strip() in named:
            notes.append(
                f"The column {column!r} is read as a factor, not as the power of the element of that name."
            )
        power[element] |= {label: frame[column] * value for label, value in table.p_mw.items()}
        by_factor[element].update(table.index)
        if element == "load":
            load_factor = dict.fromkeys(table.index, frame[column])

    for column in (column for column, word in words.items() if word not in reserved):
        matches = named.get(str(column).strip(), [])
        if len(matches) == 1:
            element, label = matches[0]
            power[element][label] = frame[column]
            by_factor[element].discard(label)
            if element == "load":
                load_factor[label] = (
                    frame[column] / p if (p := net.load.p_mw[label]) else frame[column] * 0 + 1
                )
        elif matches:
            owners = listing(f"{element} {label}" for element, label in matches)
            findings.append(
                f"The profile column {column!r} is the name of {owners}. Make the names unique."
            )
        else:
            findings.append(
                f"The profile column {column!r} matches nothing. A column is 'load', 'sgen', 'pv', 'wind', 'price', "
                "or the name of a load, sgen, gen or storage."
            )
    given_q: dict[str, dict[int, pd.Series]] = {element: {} for element in CONSUMPTION_SIGN}
    for column, values in () if reactive is None else reactive.items():
        if len(matches := named[column]) == 1 and matches[0][0] in given_q:
            given_q[matches[0][0]][matches[0][1]] = values
        else:
            findings.append(
                f"The reactive power of {column!r} is not that of exactly one load, sgen or storage."
            )
    findings.raise_any()
    for element in CONSUMPTION_SIGN:
        table = net[element].loc[sorted(by_factor[element])]
        if len(
            zero := table.index[(table.p_mw == 0) & ((element == "sgen") | (table.q_mvar == 0))]
        ):
            notes.append(
                f"The factor on {element} {listing(zero)} has no effect, since its p_mw is 0 in the table."
            )

    profiles = {
        (element, "p_mw"): pd.DataFrame(columns) for element, columns in power.items() if columns
    }
    given_q["load"] = {
        label: factor * net.load.q_mvar[label] for label, factor in load_factor.items()
    } | given_q["load"]
    profiles |= {
        (element, "q_mvar"): pd.DataFrame(columns)
        for element, columns in given_q.items()
        if columns
    }
    if fixed_q := [
        label
        for label in power["sgen"].keys() - given_q["sgen"]
        if np.nan_to_num(net.sgen.q_mvar[label])
    ]:
        notes.append(f"Sgen {listing(sorted(fixed_q))} keeps its table's q_mvar at every step.")
    return profiles, frame[reserved[PRICE]] if PRICE in reserved else None


def elements_by_name(net: pandapowerNet) -> dict[str, list[tuple[str, int]]]:
    named: dict[str, list[tuple[str, int]]] = {}
    for element in NAMED:
        table = (
            in_service(net.gen).drop(slack_gens(net).index) if element == "gen" else net[element]
        )
        for label, name in table["name"].dropna().items():
            named.setdefault(str(name).strip(), []).append((element, label))
    return named
