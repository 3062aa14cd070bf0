"""Numbers as people write them. The whole file shares one decimal mark."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from pp_storage_planning.errors import InputError
from pp_storage_planning.wording import listing

MISSING = {
    "",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "n/a",
    "#n/a",
    "#nv",
    "na",
    "n/e",
    "nan",
    "null",
    "none",
    "k.a.",
}
SPACES = "[ \u00a0\u202f\u2009'\u2019]"
NUMBER = re.compile(
    rf"[-+\u2212]?(?:\d{{1,3}}(?:{SPACES}\d{{3}})+|[.,]?\d+)(?:[.,]\d+)*[.,]?(?:[eE][-+]?\d+)?"
)
WITH_MARK = {
    mark: (
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:{re.escape(other)}\d{{3}})+|\d*)"
        rf"(?:{re.escape(mark)}\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in ((".", ","), (",", "."))
}
WITH_UNIT = re.compile(rf"([€$£]?)\s?({NUMBER.pattern})\s?(%|[€$£]|[a-z€/]{{1,8}}|)", re.IGNORECASE)
MISSING_CODES = (-999, -999.9, -9999, -9999.9, -99999, -999999)
ANY_MARK = re.compile("|".join(WITH_MARK.values()))


def is_number(cell: str) -> bool:
    return bool(
        NUMBER.fullmatch(cell)
        and ANY_MARK.fullmatch(re.sub(SPACES, "", cell).replace("\u2212", "-"))
    )


def without_unit(column: pd.Series) -> tuple[pd.Series, str]:
    """Return the numbers and the unit of cells like "5 kW" or "50%", if all have the same unit."""
    first = next(
        (cell for cell in column.head(50) if isinstance(cell, str) and WITH_UNIT.fullmatch(cell)),
        "",
    )
    if not first or NUMBER.fullmatch(first):
        return column, ""
    parts = column.astype(str).str.extract(f"^{WITH_UNIT.pattern}$", re.IGNORECASE)
    units = (parts[0] + parts[2]).dropna().unique()
    return (parts[1].fillna(column), units[0]) if len(units) == 1 else (column, "")


def is_text(column: pd.Series) -> bool:
    """Whether a column holds words, such as a currency or a meter's name, and not numbers."""
    if column.dtype != object:
        return False
    cells = [
        cell
        for cell in column.unique()[:500]
        if not (isinstance(cell, str) and cell.lower() in MISSING)
    ]
    sample = column[column.isin(cells)].head(5000)
    words = sample.isin(
        [cell for cell in cells if isinstance(cell, str) and not _is_meant_as_number(cell)]
    )
    return bool(words.mean() > 0.5) if len(sample) else False


def _is_meant_as_number(cell: str) -> bool:
    return cell.startswith("#") or bool(WITH_UNIT.fullmatch(cell))


def without_codes(values: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Replace the codes that loggers write for a missing value, such as -9999, by NaN.

    A number counts as such a code only if no other value of its column comes near it.
    """
    is_code = values.isin(MISSING_CODES)
    if not is_code.any(axis=None):
        return values
    is_code &= values.lt(10 * values.mask(is_code).min().fillna(0))
    if is_code.any(axis=None):
        codes = listing(f"{code:g}" for code in np.unique(values.to_numpy()[is_code]))
        notes.append(
            f"{codes} in {listing(map(repr, values.columns[is_code.any()]))} is taken to mean no "
            "value."
        )
    return values.mask(is_code)


def to_numbers(body: pd.DataFrame, decimal: str | None, separator: str | None) -> pd.DataFrame:
    """Return the cells of `body`, which is line by column name, as floats."""
    if (body.dtypes != "object").all():
        return body.astype(float)
    codes, cells = pd.factorize(body.to_numpy(object).ravel(), use_na_sentinel=False)
    is_written = np.array([isinstance(cell, str) for cell in cells], bool)
    text = pd.Series(cells[is_written], np.flatnonzero(is_written), dtype=object)
    text = text[~text.str.lower().isin(MISSING)]

    def refusal(code: int, problem: str) -> InputError:
        row, column = divmod(int(np.argmax(codes == code)), body.shape[1])
        return InputError(
            f"Line {body.index[row]} has {cells[code]!r} for {body.columns[column]!r}, {problem}"
        )

    words = text[~text.str.fullmatch(NUMBER).astype(bool)]
    if len(words):
        raise refusal(words.index[0], "which is not a number.")
    text = text.str.replace(SPACES, "", regex=True).str.replace("\u2212", "-")
    fits = {mark: text.str.fullmatch(pattern).astype(bool) for mark, pattern in WITH_MARK.items()}
    mark = decimal or max(fits, key=lambda candidate: fits[candidate].sum())
    if not fits[mark].all():
        raise refusal(text.index[~fits[mark]][0], f"but the decimal mark is {mark!r} elsewhere.")
    marked = text[text.str.contains("[.,]").astype(bool)]
    if decimal is None and len(marked) and all(fit.all() for fit in fits.values()):
        mark = marked.iloc[0][-4]
        is_all_marked = len(marked) == len(text[text != "0"]) and is_written.all()
        if not (
            (mark, separator) == (".", ",")
            or (is_all_marked and (mark == ",") == (separator == ";"))
        ):
            raise refusal(
                marked.index[0],
                "which may have decimals or thousands. Pass decimal='.' or decimal=','.",
            )
    values = np.full(len(cells), np.nan)
    values[~is_written] = pd.to_numeric(pd.Series(cells[~is_written]), errors="coerce").astype(
        float
    )
    values[text.index] = (
        text.str.replace("," if mark == "." else ".", "").str.replace(",", ".").astype(float)
    )
    return pd.DataFrame(values[codes].reshape(body.shape), body.index, body.columns)
