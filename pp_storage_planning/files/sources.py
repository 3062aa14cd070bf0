"""What the exports of known portals mean but do not say in their header."""

from __future__ import annotations

import re
from dataclasses import dataclass

from pp_storage_planning.files.layout import Table


@dataclass(frozen=True)
class Source:
    """What is known about the files of one portal. The defaults say that nothing is.

    Attributes:
        zone: Text that names the time zone of the stamps.
        decimal: The decimal mark.
        dayfirst: Whether dates have the day before the month.
        is_hourly: Whether rows are whole hours, though stamped with the minute of a satellite's
            picture.
        column: For a simulated plant, the column that holds its power.
        unit: The unit of that column.
        technology: Whether the plant is "pv" or "wind".
        rating: The plant's rating, in `unit`.
    """

    zone: str = ""
    decimal: str | None = None
    dayfirst: bool | None = None
    is_hourly: bool = False
    column: str | None = None
    unit: str | None = None
    technology: str | None = None
    rating: float | None = None


def recognise(table: Table) -> Source:
    """Tell from a table's header and preamble which portal exported it."""
    header = " ".join(table.header)
    preamble = table.preamble
    if re.search("PVGIS|Radiation database", preamble) or {"G(i)", "H_sun"} <= set(table.header):
        kwp = re.search(r"\(kWp\):\s*(\d+[.,]?\d*)", preamble)
        rating = 1e3 * float(kwp[1].replace(",", ".")) if kwp else None
        return Source(
            zone="UTC", is_hourly=True, column="P", unit="W", technology="pv", rating=rating
        )
    if "renewables.ninja" in preamble.lower() and "electricity" in table.header:
        kw = re.search(r"capacity\W+(\d+\.?\d*)", preamble)
        title = preamble.lower().split("\n")[0]
        technology = "wind" if "wind" in title else "pv"
        return Source(
            zone="UTC",
            column="electricity",
            unit="kW",
            technology=technology,
            rating=float(kw[1]) if kw else None,
        )
    if header.startswith("MTU ("):
        return Source(dayfirst=True)
    if re.search("Originalauflösung|Berechnete Auflösung", header):
        return Source(zone="CET", decimal="," if table.separator == ";" else None)
    if re.search("Original resolution|Calculated resolution", header):
        return Source(zone="CET", decimal=".")
    return Source(
        zone="CET"
        if re.search("elspot|nord ?pool", preamble, re.IGNORECASE)
        else _zone_in(preamble)
    )


def _zone_in(title: str) -> str:
    match = re.search(
        r"(?:time ?zone|zeitzone|time ?stamps?|times? (?:are )?in)\W+(.*)", title, re.IGNORECASE
    )
    return match[1] if match else ""
