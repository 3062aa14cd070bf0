"""The command's arguments and their help."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from pp_storage_planning.criteria import ALL_SINGLE_OUTAGES, Criteria, Outage
from pp_storage_planning.files.form import MAX_MEGABYTES, MAX_VALUES
from pp_storage_planning.methods import BY_NAME
from pp_storage_planning.options import Battery, Economics, Limits, Siting

PROGRAM = "pp-storage-plan"
EXIT_CODES_HELP = (
    "Exit codes: 0 the limits hold, 1 the planning failed, 2 bad input, "
    "3 no plan or row holds the limits."
)


class OptionGroup(NamedTuple):
    """The flags that set the fields of one class of options.

    Attributes:
        keyword: The argument of `plan` that takes the options. It is also the heading in the help.
        option_class: The class of the options.
        help_by_field: The fields that have a flag, each with its help.
        preset: The name of a class method that has a flag too, and that flag's help.
    """

    keyword: str
    option_class: type
    help_by_field: dict[str, str]
    preset: tuple[str, str] | None = None


OPTION_GROUPS = (
    OptionGroup(
        "limits",
        Limits,
        {
            "min_vm_pu": "default: the net's own, or 0.9",
            "max_vm_pu": "default: the net's own, or 1.1",
            "max_loading_percent": "default: the net's own, or 100",
            "max_import_mw": "from all slacks together; default: no limit",
            "max_export_mw": "likewise, as a positive number",
        },
    ),
    OptionGroup(
        "criteria",
        Criteria,
        {
            "load_margin_percent": "also hold with this much more and less load; default: 0",
            "generation_margin_percent": "likewise, in the opposite direction",
        },
        preset=(
            "for_investment",
            "Criteria.for_investment(): both margins default to 5, and no foresight",
        ),
    ),
    OptionGroup(
        "battery",
        Battery,
        {
            "cost_per_kwh": f"up front; default: {Battery().cost_per_kwh:g}",
            "cost_per_kva": f"up front; default: {Battery().cost_per_kva:g}",
            "cost_per_site": f"up front; default: {Battery().cost_per_site:g}",
            "lifetime_years": f"default: {Battery().lifetime_years:g}",
            "end_of_life_capacity_percent": "size for this much of the nameplate; default: 100",
            "standby_percent": "of the rating, drawn at all times; default: 0",
            "wear_cost_per_mwh": "for each MWh discharged; default: 0",
        },
        preset=("lfp", "Battery.lfp(): the last three default to typical values"),
    ),
    OptionGroup(
        "economics",
        Economics,
        {
            "discount_rate": f"default: {Economics().discount_rate:g}",
            "curtailment_cost_per_mwh": (
                "allows curtailment, at this rate on top of the energy's value"
            ),
            "lost_load_cost_per_mwh": "allows shedding load, at this rate",
            "load_growth_rate": (
                "per year, such as 0.02; for --roadmap, --alternatives, benders and expected_gain"
            ),
            "generation_growth_rate": "likewise",
            "horizon_years": "of a roadmap or a cash flow; default: one battery life",
            "currency": "a label for all money, such as EUR",
        },
    ),
    OptionGroup(
        "siting",
        Siting,
        {
            "buses": "labels with commas between them; default: all",
            "max_sites": "the most batteries",
            "budget": "the most up-front cost",
            "max_sn_mva": "for each site",
            "max_e_mwh": "for each site",
        },
    ),
)

# The fields of `Criteria.outage_limits`. Each has a flag with "--outage-" before it.
OUTAGE_LIMIT_FIELDS = tuple(field.name for field in fields(Limits))

# What can be said about the form of a file, with the keywords for `add_argument`. Each has a flag
# for the profiles' files, and one with "--price-" before it for the prices' file.
FILE_FORM_ARGUMENTS: dict[str, dict[str, Any]] = {
    "unit": {"help": "of columns that name none, such as kW, kWh or ct/kWh"},
    "timezone": {"help": "of stamps that name none, such as Europe/Berlin, UTC or +01:00"},
    "dayfirst": {
        "help": "whether 01/02/2025 is in February",
        "action": argparse.BooleanOptionalAction,
    },
    "stamps_mark": {"help": "which end of its step a stamp is", "choices": ["start", "end"]},
    "decimal": {"help": "the decimal mark", "choices": [".", ","], "metavar": "MARK"},
    "encoding": {"help": "of the text, such as cp1250"},
    "sheet": {"help": "of a workbook"},
}
# These have one flag, which holds for every file.
ANY_FILE_ARGUMENTS = ("fill_gaps", "max_megabytes", "max_values")


def make_parser() -> argparse.ArgumentParser:
    """Return the parser, with its groups of flags in the order of the help."""
    parser = argparse.ArgumentParser(
        prog=PROGRAM,
        usage="%(prog)s NET [PROFILES ...] [options]",
        description="Plan batteries for a pandapower net.",
        epilog=EXIT_CODES_HELP,
        allow_abbrev=False,
    )
    _add_main_arguments(parser)
    _add_comparison_flags(parser)
    _add_output_flags(parser)
    _add_option_flags(parser)
    _add_file_form_flags(parser)
    _add_any_file_flags(parser)
    return parser


def flag_for(name: str) -> str:
    """Return the flag for an argument's name, such as "--max-sites" for "max_sites"."""
    return "--" + name.replace("_", "-")


def _add_main_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("net", metavar="NET", help="a net in JSON or Excel, a SimBench code, or 'demo'")
    add(
        "profiles",
        metavar="PROFILES",
        nargs="*",
        default=[],
        help="tables, unless the net has its own",
    )
    add("--version", action="version", version=f"%(prog)s {version('pp-storage-planning')}")
    add("--trust-net", action="store_true", help="let NET import any Python module that it names")
    add("--method", choices=list(BY_NAME), help="default: least_cost")
    add("--prices", help="a file, or a flat price per MWh; default: 80")
    add("--n-jobs", type=int, default=-1, metavar="N", help="workers; default: all cores")


def _add_comparison_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("in place of one plan")
    either = group.add_mutually_exclusive_group()
    either.add_argument("--compare", action="store_true", help="put the methods side by side")
    either.add_argument(
        "--alternatives", action="store_true", help="put batteries beside taps, cables and the rest"
    )
    either.add_argument(
        "--roadmap", action="store_true", help="plan what to build in which year of growth"
    )
    either.add_argument(
        "--inspect", action="store_true", help="show how the files are read, and do not plan"
    )
    group.add_argument("--methods", metavar="A,B", help="for --compare; default: all")
    group.add_argument(
        "--year", type=int, metavar="N", help="for --alternatives: plan for so many years of growth"
    )
    group.add_argument(
        "--measures", metavar="A,B", help="for --roadmap: those it may use, such as storage,taps"
    )


def _add_output_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    file: dict[str, Any] = {"type": Path, "metavar": "FILE"}
    add("-o", "--output", **file, help="write the net with the batteries, as JSON")
    add("--controllers", action="store_true", help="add controllers to it, for run_timeseries")
    add("--live", action="store_true", help="let those run the batteries by their rule")
    add("--save", **file, help="write the whole plan as a zip file, for load_plan")
    add("--html", **file, help="write a report; its figures need the matplotlib extra")
    add("--excel", **file, help="write sites, costs and dispatch as a workbook")
    add("--csv", type=Path, metavar="FOLDER", help="write the same tables as CSV files")
    add("--force", action="store_true", help="overwrite files that exist")
    add("--json", action="store_true", help="print the result as JSON")


def _add_option_flags(parser: argparse.ArgumentParser) -> None:
    type_by_field: dict[str, Callable[[str], Any]] = {
        "buses": bus_labels,
        "max_sites": int,
        "horizon_years": int,
        "currency": str,
    }
    for options in OPTION_GROUPS:
        group = parser.add_argument_group(options.keyword)
        for field, help_text in options.help_by_field.items():
            value_type = type_by_field.get(field, float)
            metavar = "TEXT" if value_type is str else "N"
            group.add_argument(flag_for(field), type=value_type, metavar=metavar, help=help_text)
        if options.preset is not None:
            name, help_text = options.preset
            group.add_argument(flag_for(name), action="store_true", help=help_text)
        if options.option_class is Economics:
            group.add_argument(
                "--no-trading", action="store_true", help="let the batteries serve the grid alone"
            )
        if options.option_class is Criteria:
            group.add_argument(
                "--no-foresight",
                action="store_true",
                help="plan for a rule that a controller can run",
            )
            group.add_argument(
                "--other-profiles",
                action="append",
                type=name_and_path,
                metavar="[NAME=]FILE",
                help="one more case, such as another year; files of one NAME belong together",
            )
            _add_outage_flags(group)


def _add_outage_flags(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--outages",
        type=outage_list,
        metavar="n-1|LIST",
        help="also hold with any one line or transformer out, or one of a list: line:4,trafo:0",
    )
    for field in OUTAGE_LIMIT_FIELDS:
        group.add_argument(
            flag_for(f"outage_{field}"), type=float, metavar="N", help="during an outage"
        )


def _add_file_form_flags(parser: argparse.ArgumentParser) -> None:
    profiles = parser.add_argument_group("reading the profiles")
    profiles.add_argument(
        "--column",
        action="append",
        type=column_and_meaning,
        metavar="NAME=MEANING",
        help="such as 'H0=load'",
    )
    prices = parser.add_argument_group("reading the prices")
    prices.add_argument("--price-column", metavar="NAME", help="or a part that only one name has")
    for name, keywords in FILE_FORM_ARGUMENTS.items():
        profiles.add_argument(flag_for(name), **keywords)
        prices.add_argument(flag_for(f"price_{name}"), **keywords)
    profiles.add_argument(
        "--step-hours", type=float, metavar="N", help="for files without time stamps"
    )


def _add_any_file_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading any file").add_argument
    size_limit: dict[str, Any] = {"type": float, "metavar": "N", "help": "default: %(default)s"}
    add("--fill-gaps", action="store_true", help="fill missing values along a straight line")
    add("--max-megabytes", default=MAX_MEGABYTES, **size_limit)
    add("--max-values", default=MAX_VALUES, **size_limit)


def bus_labels(text: str) -> list[int]:
    """Parse the value of --buses, such as "3,7,12"."""
    return [int(label) for label in text.split(",")]


def outage_list(text: str) -> str | list[Outage]:
    """Parse the value of --outages: "n-1", or a list such as "line:4,trafo:0"."""
    if text.lower() == ALL_SINGLE_OUTAGES:
        return ALL_SINGLE_OUTAGES
    try:
        pairs = [outage.split(":") for outage in text.split(",")]
        return [(element.strip(), int(label)) for element, label in pairs]
    except ValueError:
        raise argparse.ArgumentTypeError("write n-1, or a list such as line:4,trafo:0") from None


def name_and_path(text: str) -> tuple[str, str]:
    """Parse the value of --other-profiles, such as "2023=pv.csv". A file may give its own name."""
    name, equals_sign, path = text.partition("=")
    if not equals_sign or os.path.exists(text):
        return text, text
    return name, path


def column_and_meaning(text: str) -> tuple[str, str]:
    """Parse the value of --column, such as "H0=load". The column's name may itself hold a "="."""
    column, equals_sign, meaning = text.rpartition("=")
    if not equals_sign:
        raise argparse.ArgumentTypeError("write the column's name, then =, then what it stands for")
    return column, meaning
