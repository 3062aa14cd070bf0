"""`read_prices`: for a file of prices that needs an argument. `plan` takes paths too."""

from __future__ import annotations

from datetime import tzinfo

import pandas as pd

from pp_storage_planning.errors import InputError, warn_caller
from pp_storage_planning.files.form import (
    MAX_MEGABYTES,
    MAX_VALUES,
    NOTES_KEY,
    FileOptions,
    PathLike,
    as_paths,
)
from pp_storage_planning.files.log import ReadingLog
from pp_storage_planning.files.price_files import read_price_file
from pp_storage_planning.study.request import arguments_for


def read_prices(
    path: PathLike,
    column: str | None = None,
    *,
    unit: str | None = None,
    timezone: str | tzinfo | None = None,
    dayfirst: bool | None = None,
    stamps_mark: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    step_hours: float | None = None,
    fill_gaps: bool = False,
    max_megabytes: float = MAX_MEGABYTES,
    max_values: float = MAX_VALUES,
) -> pd.Series:
    """Read prices from a CSV, Excel or Parquet file.

    That may be an export of a market, such as ENTSO-E, SMARD, Nord Pool, OMIE or PJM, and may be
    packed as zip or gzip.

    Args:
        path: The file.
        column: Its name, or a part that only one name has. Needed if the file has several prices
            or nodes.
        unit: If the file names none: such as "EUR/MWh", "EUR/kWh" or "ct/kWh". The rest is as in
            `read_profiles`.

    Returns:
        The price per MWh, stamped with the start of each step. Its `attrs["notes"]` say what was
        assumed.

    Warns:
        PlanningWarning: If an argument has no effect on the file.
    """
    form = FileOptions(**arguments_for(FileOptions, locals()))
    files = as_paths(path)
    if len(files) != 1:
        raise InputError(f"path must be one path, not {path!r:.80}.")
    log = ReadingLog()
    prices = read_price_file(files[0], column, form, log)
    for sentence in form.without_effect(log.used_options, files[0].name):
        warn_caller(sentence)
    prices.attrs[NOTES_KEY] = tuple(log.notes)
    return prices
