"""A small net, and tables of its profiles as text, for the tests of the file readers."""

import numpy as np
import pandas as pd
from nets import two_buses

NET = two_buses()
NET.load["q_mvar"] = 0.5
NET.sgen["name"] = "Dächer"
LOAD = ("load", "p_mw")
SGEN = ("sgen", "p_mw")


def sample(start="2025-02-01", freq="h", periods=48, tz=None, seed=0):
    """Return random powers in kW for the load and the sgen of `NET`."""
    values = np.random.default_rng(seed).uniform(0, 2000, (periods, 2)).round(2)
    return pd.DataFrame(
        values,
        pd.date_range(start, periods=periods, freq=freq, tz=tz),
        ["Houses [kW]", "Dächer [kW]"],
    )


def assert_read_as(profiles, frame):
    for key, factor, column in ((LOAD, 1, 0), (("load", "q_mvar"), 0.5, 0), (SGEN, 1, 1)):
        assert profiles[key].index.tolist() == frame.index.tolist()
        np.testing.assert_allclose(
            profiles[key][0], factor * frame.iloc[:, column] / 1000, rtol=1e-12
        )


def rows(*lines):
    return "\n".join(lines) + "\n"


def table_text(header, cell, count=48):
    """Return a header, and below it the line `cell(step)` for each step."""
    return rows(header, *(cell(step) for step in range(count)))


DAY = pd.Timestamp("2025-02-13")


def at(step, minutes=60):
    """Return the time stamp of a step of `DAY`, as text."""
    return f"{DAY + pd.Timedelta(minutes=minutes * step):%Y-%m-%d %H:%M}"


def row_of_one(step):
    return f"{at(step)},1"


def file_saver(folder):
    """Return a function that writes text or bytes to a file in `folder`, and returns its path."""

    def save(content, name="table.csv"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return save
