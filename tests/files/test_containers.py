import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from forms import as_text
from profile_tables import (
    LOAD,
    NET,
    SGEN,
    assert_read_as,
    at,
    sample,
)

import pp_storage_planning as psp


def other_containers(frame, folder):
    frame.to_parquet(folder / "table.parquet")
    with pd.ExcelWriter(folder / "table.xlsx") as book:
        pd.DataFrame([["Read me"]]).to_excel(book, sheet_name="About", header=False, index=False)
        frame.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    return folder / "table.parquet", folder / "table.xlsx"


def test_excel_and_parquet(tmp_path):
    for path in other_containers(sample(), tmp_path):
        assert_read_as(psp.read_profiles(path, NET), sample())
    zoned = sample("2025-10-25", tz="Europe/Madrid")
    zoned.to_parquet(tmp_path / "zoned.parquet")
    assert_read_as(psp.read_profiles(tmp_path / "zoned.parquet", NET), zoned)


def test_the_limits_are_checked_before_the_work(saved, tmp_path):
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(3_000_000))
    for path, options, message in (
        (tmp_path / "large.xlsx", {"max_megabytes": 1}, "Unpacked, the file has 3 MB"),
        (saved(as_text(sample())), {"max_megabytes": 1e-4}, "Raise max_megabytes"),
        (saved(as_text(sample())), {"max_values": 50}, "Raise max_values"),
    ):
        with pytest.raises(psp.InputError, match=message):
            psp.read_profiles(path, NET, **options)


@pytest.mark.parametrize("header", ["load", "load [%]"])
@pytest.mark.parametrize("decimal", [None, ","])
def test_excel_cells_in_percent_are_read_as_they_show(tmp_path, header, decimal):
    book = openpyxl.Workbook()
    book.active.append(["time", header, "pv [%]"])
    for step, factor in enumerate([0.5, 1.2345, 1]):
        book.active.append([at(step), factor, 100 * factor])
        book.active.cell(step + 2, 2).number_format = "0.0%"
        book.active.cell(step + 2, 3).number_format = '0"%"'
    book.save(tmp_path / "shares.xlsx")
    profiles = psp.read_profiles(tmp_path / "shares.xlsx", NET, decimal=decimal)
    np.testing.assert_allclose(profiles[LOAD][0], NET.load.p_mw[0] * np.array([0.5, 1.2345, 1]))
    np.testing.assert_allclose(profiles[SGEN][0], NET.sgen.p_mw[0] * np.array([0.5, 1.2345, 1]))
