import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest
from plans import KINDS, NAMES, evening, example_plan, named_net

import pp_storage_planning as psp


@pytest.mark.parametrize("kind", KINDS)
def test_excel_and_csv_hold_the_plan(kind, tmp_path):
    plan = example_plan(kind)
    plan.to_excel(tmp_path / "plan.xlsx")
    plan.to_csv(tmp_path / "tables")
    sheets = pd.read_excel(tmp_path / "plan.xlsx", None)
    for tables in (
        sheets,
        {name: pd.read_csv(tmp_path / "tables" / f"{name}.csv") for name in sheets},
    ):
        assert tables["sites"].storage.tolist() == plan.sites.index.tolist()
        assert tables["sites"].max_e_mwh.tolist() == pytest.approx(plan.sites.max_e_mwh.tolist())
        assert tables["sites"].capital.sum() == pytest.approx(plan.capital)
        assert dict(tables["costs"].to_numpy()) == pytest.approx(plan.costs.to_dict())
        for (element, column), frame in {
            **plan.setpoints,
            ("storage", "energy_mwh"): plan.energy_mwh,
        }.items():
            written = tables["dispatch"][[f"{element} {label} {column}" for label in frame]]
            np.testing.assert_allclose(written.astype(float), frame.astype(float), atol=1e-12)
        assert ("VIOLATED" in tables["summary"].value[1]) != plan.validation.ok


def test_the_repeated_hour_keeps_its_offset(tmp_path):
    example_plan("least_cost").to_excel(tmp_path / "plan.xlsx")
    written = pd.read_excel(tmp_path / "plan.xlsx", "dispatch").time
    assert pd.to_datetime(written, utc=True).tolist() == evening().index.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", [*NAMES, "+1", "-2", "@SUM(A1)", "#N/A", "\t=1\x00+1", "Süd 東"])
def test_a_name_stays_text(name, tmp_path):
    plan = psp.plan(named_net([name] * 3), evening()[:24])
    shown = name.replace("\t", "").replace("\0", "")
    plan.to_excel(tmp_path / "plan.xlsx")
    plan.to_csv(tmp_path)
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    for cell in (book["sites"]["C2"], book["violations"]["E2"]):
        assert (cell.value, cell.data_type) == (shown, "s")
    for file, column in (("sites.csv", "bus_name"), ("violations.csv", "name")):
        (row,) = csv.DictReader((tmp_path / file).read_text("utf-8-sig").splitlines())
        assert row[column] == ("'" + shown if shown[0] in "=+-@" else shown)
