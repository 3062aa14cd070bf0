"""What the exports of known portals mean but do not say in their header."""

from __future__ import annotations

import re
from dataclasses import dataclass

from pp_storage_planning.files.layout import Table


@dataclass(frozen=True)
class Source:
    zone: str = ""
    decimal: str | None = None
    dayfirst: bool | None = None
    is_hourly: bool = False  # stamped with the minute of a satellite's picture
    # For a simulated plant: its column, that column's unit, its kind, and its rating in that unit.
    column: str | None = None
    unit: str | None = None
    kind: str = "sgen"
    rating: float | None = None


def recognise(table: Table) -> Source:
    header, above = " ".join(table.header), table.above
    if re.search("PVGIS|Radiation database", above) or {"G(i)", "H_sun"} <= set(table.header):
        kwp = re.search(r"\(kWp\):\s*(\d+[.,]?\d*)", above)
        rating = 1e3 * float(kwp[1].replace(",", ".")) if kwp else None
        return Source(zone="UTC", is_hourly=True, column="P", unit="W", kind="pv", rating=rating)
    if "renewables.ninja" in above.lower() and "electricity" in table.header:
        kw, title = re.search(r"capacity\W+(\d+\.?\d*)", above), above.lower().split("\n")[0]
        kind = "wind" if "wind" in title else "pv"
        return Source(
            zone="UTC",
            column="electricity",
            unit="kW",
            kind=kind,
            rating=float(kw[1]) if kw else None,
        )
    if header.startswith("MTU ("):
        return Source(dayfirst=True)
    if re.search("Originalauflösung|Berechnete Auflösung", header):
        return Source(zone="CET", decimal="," if table.separator == ";" else None)
    if re.search("Original resolution|Calculated resolution", header):
        return Source(zone="CET", decimal=".")
    return Source(
        zone="CET" if re.search("elspot|nord ?pool", above, re.IGNORECASE) else _zone_in(above)
    )


def _zone_in(title: str) -> str:
    found = re.search(
        r"(?:time ?zone|zeitzone|time ?stamps?|times? (?:are )?in)\W+(.*)", title, re.IGNORECASE
    )
    return found[1] if found else ""
