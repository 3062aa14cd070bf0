"""--inspect: shows how the input is read, without planning."""

from __future__ import annotations

import argparse
import json
import math
import textwrap
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pp_storage_planning.cli.inputs import InputReader, Inputs
from pp_storage_planning.cli.translation import spell_as_flags
from pp_storage_planning.errors import Findings
from pp_storage_planning.files.log import ColumnReport, ReadingLog
from pp_storage_planning.files.series.even_steps import HOUR
from pp_storage_planning.grid.repairs import in_current_format
from pp_storage_planning.grid.working_copy import working_copy
from pp_storage_planning.inputs.from_net import simbench_stamps
from pp_storage_planning.inputs.horizon import find_horizon
from pp_storage_planning.inputs.plausibility import profile_warnings, unit_warnings
from pp_storage_planning.inputs.prices import resolve_prices
from pp_storage_planning.inputs.profile_files import report_profiles
from pp_storage_planning.inputs.profiles import resolve_profiles
from pp_storage_planning.reporting.summary import LINE_WIDTH, section_lines
from pp_storage_planning.wording import for_console, format_count, listing, step_name

MAX_LEFT_OUT_LISTED = 30


@dataclass(frozen=True)
class Inspection:
    """What was read, and the `findings` for which planning would refuse it."""

    columns: list[ColumnReport]
    left_out: dict[str, list[str]]
    notes: list[str]
    findings: Findings

    def as_text(self) -> str:
        """Return a table for each file, and then the warnings and notes."""
        lines = []
        for file in dict.fromkeys(column.file for column in self.columns):
            columns = [column for column in self.columns if column.file == file]
            lines += ["", file, *_file_lines(columns, self.left_out.get(file, []))]
        warnings = unit_warnings(self.notes)
        notes = [note for note in self.notes if note not in warnings]
        lines += section_lines("Warnings", [f"- {warning}" for warning in warnings])
        lines += section_lines("Notes", [f"- {note}" for note in notes])
        return for_console("\n".join(lines).lstrip())

    def as_json(self) -> str:
        """docs/command_line.md lists the keys."""
        fields = {
            "columns": [_column_fields(column) for column in self.columns],
            "left_out": {file: names for file, names in self.left_out.items() if names},
            "notes": self.notes,
            "findings": [spell_as_flags(finding) for finding in self.findings],
        }
        return json.dumps(fields, indent=2, allow_nan=False)


def inspect_inputs(args: argparse.Namespace) -> Inspection:
    """Read the input as for planning. What was read before a refusal is reported too."""
    reader = InputReader(args)
    last_log = ReadingLog()
    findings = Findings()
    with findings.gather():
        inputs = reader.read()
        _match_to_net(inputs, args, last_log, findings)
    logs = [*reader.logs, last_log]
    # The profiles and prices carry their notes along, so that the last log has them again.
    notes = dict.fromkeys(spell_as_flags(note) for log in logs for note in log.notes)
    return Inspection(
        columns=[column for log in logs for column in log.columns],
        left_out={file: names for log in logs for file, names in log.left_out.items()},
        notes=list(notes),
        findings=findings,
    )


def _match_to_net(
    inputs: Inputs, args: argparse.Namespace, log: ReadingLog, findings: Findings
) -> None:
    """Check the profiles against the net, and the prices against the steps of the profiles."""
    net = working_copy(in_current_format(inputs.net, log.notes))
    profiles, price_column = resolve_profiles(net, inputs.profiles, findings, log.notes)
    steps = next(iter(profiles.values())).index
    horizon = find_horizon(steps, simbench_stamps(net, profiles), args.step_hours, log.notes)
    if all(path == args.net for path in args.profiles):
        stamped = {key: frame.set_axis(horizon.labels) for key, frame in profiles.items()}
        report_profiles(stamped, args.net, log)
    resolve_prices(inputs.price_per_mwh, price_column, horizon, log.notes)
    for name, other in inputs.other_profiles.items():
        log.notes += [f"{name}: {warning}" for warning in profile_warnings(net, other)]


def _file_lines(columns: list[ColumnReport], left_out: list[str]) -> list[str]:
    """The columns of one file share their steps."""
    rows: list[tuple[str, ...]] = [("column", "meaning", "unit", "lowest", "highest", "gaps")]
    for column in columns:
        extremes = (_as_figure(column.lowest), _as_figure(column.highest))
        rows.append(
            (column.column, column.meaning, column.unit, *extremes, f"{column.gap_count:,}")
        )
    lines = [_steps_sentence(columns[0].steps), *_aligned(rows, text_count=3)]
    if left_out:
        names = listing(map(repr, left_out), max_items=MAX_LEFT_OUT_LISTED)
        lines += textwrap.wrap(f"Not read: {names}.", LINE_WIDTH - 2)
    return [f"  {line}" for line in lines]


def _as_figure(value: float) -> str:
    return "" if math.isnan(value) else f"{value:,.6g}"


def _aligned(rows: list[tuple[str, ...]], text_count: int) -> list[str]:
    """The first `text_count` cells of a row stand at the left, and the others at the right."""
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        texts = map(str.ljust, row[:text_count], widths)
        figures = map(str.rjust, row[text_count:], widths[text_count:])
        lines.append("  ".join([*texts, *figures]))
    return lines


def _steps_sentence(steps: pd.Index) -> str:
    count = format_count(len(steps), "step")
    if not isinstance(steps, pd.DatetimeIndex):
        return f"{count}, without time stamps."
    step_hours = _step_hours(steps)
    length = "" if step_hours is None else f" of {60 * step_hours:g} minutes"
    zone = "without a time zone" if steps.tz is None else f"in {steps.tz}"
    return (
        f"{count}{length}, starting from {step_name(steps, 0)} to {step_name(steps, -1)}, {zone}."
    )


def _step_hours(steps: pd.Index) -> float | None:
    if not isinstance(steps, pd.DatetimeIndex) or len(steps) < 2:
        return None
    return (steps[1] - steps[0]) / HOUR


def _column_fields(column: ColumnReport) -> dict[str, Any]:
    steps = column.steps
    has_stamps = isinstance(steps, pd.DatetimeIndex)
    has_values = not math.isnan(column.lowest)
    return {
        "file": column.file,
        "column": column.column,
        "meaning": column.meaning,
        "unit": column.unit,
        "steps": len(steps),
        "step_hours": _step_hours(steps),
        "first": steps[0].isoformat() if has_stamps else None,
        "last": steps[-1].isoformat() if has_stamps else None,
        "timezone": str(steps.tz) if has_stamps and steps.tz is not None else None,
        "lowest": column.lowest if has_values else None,
        "highest": column.highest if has_values else None,
        "gaps": column.gap_count,
    }
