"""The units that a column's name, a title or an argument gives."""

from __future__ import annotations

import re
from typing import NamedTuple

from pp_storage_planning.errors import InputError
from pp_storage_planning.wording import listing

PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
POWER = re.compile(
    r"(?<![a-z0-9/])((?:[kmg] ?)?)(w|var)(h?)(?:/(h|\d+ ?min))?(?![a-z0-9/²])|%", re.IGNORECASE
)
NOT_POWER = re.compile(
    r"(?<![a-z0-9])(?<!\d )[km]vah?(?![a-z0-9])|[\[(](?:vah?|[km]?a|k?v)[\])]", re.IGNORECASE
)
CENTS = r"(?:euro?|€)?[ _-]?(?:cents?|centimes|cts?|c|¢)€?|p|pence|(?-i:GBp)|øre|öre|ore|rp|rappen|gr|snt"
PRICE = re.compile(
    rf"(?:(?<![a-z])({CENTS})\.?|[€$£]|[a-z]{{2,}}\.?|^)(?:\s?(?:/|_per_|_)\s?| (?:per|pro|je) )([km])wh(?![a-df-z])",
    re.IGNORECASE,
)


class PowerUnit(NamedTuple):
    to_mega: float
    is_reactive: bool = False
    is_energy: bool = False
    is_share: bool = False


def _power_unit(found: re.Match[str]) -> PowerUnit:
    if found[0] == "%":
        return PowerUnit(0.01, is_share=True)
    per_hour = 60 / (int(re.sub(r"\D", "", found[4] or "") or 60) or 60)
    is_energy = bool(found[3]) and not found[4]
    return PowerUnit(
        PREFIXES[found[1].lower().strip()] * per_hour, found[2].lower() == "var", is_energy
    )


def is_bare_unit(text: str) -> bool:
    text = text.strip("[]() ").removeprefix("in ")
    return bool(POWER.fullmatch(text) or PRICE.fullmatch(text))


def named_units(text: str) -> set[str]:
    return {each[0].lower() for pattern in (POWER, PRICE) for each in pattern.finditer(text)}


def unit_in_name(name: str) -> PowerUnit | None:
    """A "W" by itself in a name may as well mean west."""
    return power_unit(
        name
        if is_bare_unit(name)
        else re.sub(r"(?<![\[(])(?<!in )(?<!\b[kmg] )\bw\b", "", name, flags=re.IGNORECASE)
    )


def unit_in_title(title: str) -> PowerUnit | None:
    """Not that of a figure, such as a yearly total. Reactive power is never the default."""
    units = {_power_unit(each) for each in POWER.finditer(re.sub(r"\d\s?[a-zA-Z%]+", "", title))}
    units = {each for each in units if not (each.is_reactive or each.is_share)}
    if len(units) > 1:
        raise InputError("The title names more than one unit. Pass unit.")
    return units.pop() if units else None


def power_unit(text: str) -> PowerUnit | None:
    units = {_power_unit(each) for each in POWER.finditer(text)}
    if len(units) > 1:
        raise InputError(f"{text!r} names more than one unit.")
    return units.pop() if units else None


def price_factor(text: str) -> float | None:
    """To a price per MWh."""
    factors = {
        (0.01 if each[1] else 1) * (1e3 if each[2].lower() == "k" else 1)
        for each in PRICE.finditer(text)
    }
    if len(factors) > 1:
        raise InputError(f"{text!r} names more than one unit.")
    return factors.pop() if factors else None


def split_name(column: str) -> list[tuple[str, str]]:
    """The ways to read a column's name as a name and then a unit, the longest name first."""
    cuts = [each.start() for each in re.finditer(r"\s*[\[(]|\s+in\s|[\s_/,]+", column)][::-1]
    return [(column, ""), *((column[:cut], column[cut:]) for cut in cuts if cut)]


def chosen_column(names: list[str], wanted: str, argument: str) -> str:
    """The column of this name, or else the only one that starts with it, or else the only one that has it."""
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
            raise InputError(f"{argument} {wanted!r} fits {listing(map(repr, matches), most=30)}.")
    raise InputError(f"There is no column {wanted!r}, only {listing(map(repr, names), most=30)}.")
