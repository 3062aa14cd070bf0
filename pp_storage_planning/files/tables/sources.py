"""What the exports of known portals mean but do not say in their header."""

from __future__ import annotations

import re
from dataclasses import dataclass

PVWATTS_OUTPUT = "AC System Output (W)"
W_PER_KW = 1e3


@dataclass(frozen=True)
class Source:
    """What is known about the files of one portal. The defaults say that nothing is.

    Attributes:
        zone: Text that names the time zone of the stamps.
        decimal: The decimal mark.
        dayfirst: Whether dates have the day before the month.
        marks: Whether a stamp is the "start" or the "end" of its step.
        is_hourly: Whether rows are whole hours, though stamped with the minute of a satellite's
            picture.
        column: The column that holds the values, such as the power of a simulated plant.
        unit: The unit of that column.
        technology: Whether a simulated plant is "pv" or "wind".
        rating: The plant's rating, in `unit`.
    """

    zone: str = ""
    decimal: str | None = None
    dayfirst: bool | None = None
    marks: str | None = None
    is_hourly: bool = False
    column: str | None = None
    unit: str | None = None
    technology: str | None = None
    rating: float | None = None

    def unit_of(self, heading: str) -> str:
        """Return the unit that the column with this heading is known to have, or empty text."""
        return (self.unit or "") if self.column in (None, heading) else ""


def recognise(header: list[str], preamble: str, separator: str | None) -> Source:
    """Tell from a table's header and preamble which portal exported it."""
    return (
        _simulated_plant(header, preamble)
        or _market(header, preamble, separator)
        or _meter_portal(header, preamble)
        or Source(zone=_zone_in(preamble))
    )


def _simulated_plant(header: list[str], preamble: str) -> Source | None:
    if re.search("PVGIS|Radiation database", preamble) or {"G(i)", "H_sun"} <= set(header):
        rating_w = _number_after(r"\(kWp\):\s*", preamble, W_PER_KW)
        return Source(
            zone="UTC", is_hourly=True, column="P", unit="W", technology="pv", rating=rating_w
        )
    if "renewables.ninja" in preamble.lower() and "electricity" in header:
        title = preamble.lower().split("\n")[0]
        return Source(
            zone="UTC",
            column="electricity",
            unit="kW",
            technology="wind" if "wind" in title else "pv",
            rating=_number_after(r"capacity\W+", preamble),
        )
    if PVWATTS_OUTPUT in header and "PVWatts" in preamble:
        rating_w = _number_after(r"DC System Size \(kW\):?\s*", preamble, W_PER_KW)
        return Source(column=PVWATTS_OUTPUT, unit="W", technology="pv", rating=rating_w)
    return None


def _market(header: list[str], preamble: str, separator: str | None) -> Source | None:
    names = " ".join(header)
    if names.startswith("MTU ("):  # ENTSO-E
        return Source(dayfirst=True)
    if re.search("Originalauflösung|Berechnete Auflösung", names):  # SMARD
        return Source(zone="CET", decimal="," if separator == ";" else None)
    if re.search("Original resolution|Calculated resolution", names):
        return Source(zone="CET", decimal=".")
    if re.search("elspot|nord ?pool", preamble, re.IGNORECASE):
        return Source(zone="CET")
    if "datetime_beginning_utc" in header or "datetime_beginning_ept" in header:  # PJM
        return Source(dayfirst=False, marks="start")
    if "Hours-Ending are Eastern Standard Time" in preamble:  # MISO, which has no summer time
        return Source(zone="UTC-5", dayfirst=False)
    if {"LMP_TYPE", "MW"} <= set(header):  # CAISO, whose column of prices is called MW
        return Source(column="MW", unit="USD/MWh")
    if {"SETTLEMENTDATE", "RRP"} <= set(header):  # AEMO
        return Source(zone="UTC+10", marks="end", column="RRP", unit="AUD/MWh")
    return None


def _meter_portal(header: list[str], preamble: str) -> Source | None:
    if header[:1] == ["Horodate"] and "Courbe de charge" in preamble:  # Enedis
        return Source(marks="end")
    if "Consumption Category" in header and "Generator Capacity" in header:  # Ausgrid
        return Source(dayfirst=True, unit="kWh")
    return None


def _number_after(pattern: str, text: str, factor: float = 1.0) -> float | None:
    match = re.search(rf"{pattern}([0-9]+[.,]?[0-9]*)", text)
    return factor * float(match[1].replace(",", ".")) if match else None


def _zone_in(title: str) -> str:
    match = re.search(
        r"(?:time ?zone|zeitzone|time ?stamps?|times? (?:are )?in)\W+(.*)", title, re.IGNORECASE
    )
    return match[1] if match else ""
