"""The units that a column's name, a title or an argument gives."""

from __future__ import annotations

import re
from typing import NamedTuple

from pp_storage_planning.errors import InputError
from pp_storage_planning.wording import listing

PREFIX_TO_MEGA = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
POWER = re.compile(
    r"(?<![a-z0-9/])((?:[kmg] ?)?)(w|var)(h?)(?:/(h|\d+ ?min))?(?![a-z0-9/²])|%", re.IGNORECASE
)
NOT_POWER = re.compile(
    r"(?<![a-z0-9])(?<!\d )[km]vah?(?![a-z0-9])|[\[(](?:vah?|[km]?a|k?v)[\])]", re.IGNORECASE
)
CENTS = (
    r"(?:euro?|€)?[ _-]?(?:cents?|centimes|cts?|c|¢)€?"
    r"|p|pence|(?-i:GBp)|øre|öre|ore|rp|rappen|gr|snt"
)
PRICE = re.compile(
    rf"(?:(?<![a-z])({CENTS})\.?|[€$£]|[a-z]{{2,}}\.?|^)"
    r"(?:\s?(?:/|_per_|_)\s?| (?:per|pro|je) )([km])wh(?![a-df-z])",
    re.IGNORECASE,
)


class PowerUnit(NamedTuple):
    """A unit of power or of energy, or percent.

    Attributes:
        to_mega: The factor to MW, Mvar, MWh or Mvarh, or from percent to a fraction.
        is_reactive: Whether it is a unit of reactive power or energy.
        is_energy: Whether a value is the energy of its step, and not the mean power.
        is_percent: Whether a value is a percentage.
    """

    to_mega: float
    is_reactive: bool = False
    is_energy: bool = False
    is_percent: bool = False


def _power_unit(match: re.Match[str]) -> PowerUnit:
    if match[0] == "%":
        return PowerUnit(0.01, is_percent=True)
    per_hour = 60 / (int(re.sub(r"\D", "", match[4] or "") or 60) or 60)
    is_energy = bool(match[3]) and not match[4]
    return PowerUnit(
        PREFIX_TO_MEGA[match[1].lower().strip()] * per_hour, match[2].lower() == "var", is_energy
    )


def is_bare_unit(text: str) -> bool:
    text = text.strip("[]() ").removeprefix("in ")
    return bool(POWER.fullmatch(text) or PRICE.fullmatch(text))


def named_units(text: str) -> set[str]:
    return {match[0].lower() for pattern in (POWER, PRICE) for match in pattern.finditer(text)}


def unit_in_name(name: str) -> PowerUnit | None:
    """Return the unit in a column's name. A "W" by itself is none, since it may mean west."""
    return power_unit(
        name
        if is_bare_unit(name)
        else re.sub(r"(?<![\[(])(?<!in )(?<!\b[kmg] )\bw\b", "", name, flags=re.IGNORECASE)
    )


def unit_in_title(title: str) -> PowerUnit | None:
    """Return the unit of active power or energy that a title gives for the whole table.

    The unit of a figure, such as a yearly total, does not count.
    """
    units = {_power_unit(match) for match in POWER.finditer(re.sub(r"\d\s?[a-zA-Z%]+", "", title))}
    units = {unit for unit in units if not (unit.is_reactive or unit.is_percent)}
    if len(units) > 1:
        raise InputError("The title names more than one unit. Pass unit.")
    return units.pop() if units else None


def power_unit(text: str) -> PowerUnit | None:
    units = {_power_unit(match) for match in POWER.finditer(text)}
    if len(units) > 1:
        raise InputError(f"{text!r} names more than one unit.")
    return units.pop() if units else None


def price_factor(text: str) -> float | None:
    """Return the factor from the price unit in `text` to a price per MWh, if it has one."""
    factors = {
        (0.01 if match[1] else 1) * (1e3 if match[2].lower() == "k" else 1)
        for match in PRICE.finditer(text)
    }
    if len(factors) > 1:
        raise InputError(f"{text!r} names more than one unit.")
    return factors.pop() if factors else None


def split_name(column: str) -> list[tuple[str, str]]:
    """Return the ways to split a column's name into a name and a unit, the longest name first."""
    cuts = [match.start() for match in re.finditer(r"\s*[\[(]|\s+in\s|[\s_/,]+", column)][::-1]
    return [(column, ""), *((column[:cut], column[cut:]) for cut in cuts if cut)]


def chosen_column(names: list[str], wanted: str, argument: str) -> str:
    """Return the column named `wanted`, or else the only one that starts with it or contains it."""
    key = " ".join(str(wanted).casefold().split())
    for matches in (
        [name for name in names if name == wanted],
        [name for name in names if name.casefold() == key],
        [
            name
            for name in names
            if any(
                stem.casefold() == key and rest.lstrip()[:1] in "[("
                for stem, rest in split_name(name)
            )
        ],
        [name for name in names if re.search(rf"(?<!\w){re.escape(key)}(?!\w)", name.casefold())],
    ):
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(
                f"{argument} {wanted!r} fits {listing(map(repr, matches), max_items=30)}."
            )
    raise InputError(
        f"There is no column {wanted!r}, only {listing(map(repr, names), max_items=30)}."
    )
