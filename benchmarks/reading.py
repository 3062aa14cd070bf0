"""Time and memory of reading a large file of profiles, beside `pandas.read_csv` on the same file.

The file is a quarter-hourly year of 200 loads, with semicolons and decimal commas. The memory is
the rise of a new process's peak resident set, which needs Linux.
"""

from __future__ import annotations

import multiprocessing
import re
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import pp_storage_planning as psp

LOAD_COUNT = 200
NAMES = [f"Load {number}" for number in range(LOAD_COUNT)]
STAMPS = pd.date_range("2025-01-01", periods=365 * 96, freq="15min", tz="Europe/Berlin")
ROUNDS = 5

Reader = Callable[[Path, pp.pandapowerNet], pd.DataFrame]


def net_with_loads() -> pp.pandapowerNet:
    net = pp.create_empty_network()
    bus = pp.create_bus(net, vn_kv=20)
    pp.create_ext_grid(net, bus)
    pp.create_loads(net, [bus] * LOAD_COUNT, p_mw=0.1, q_mvar=0.03, name=NAMES)
    return net


def write_year(path: Path) -> None:
    """The stamps are local times without an offset, as a German meter portal writes them."""
    power_kw = np.random.default_rng(0).uniform(1, 99, (len(STAMPS), LOAD_COUNT))
    stamps = STAMPS.strftime("%d.%m.%Y %H:%M").rename("Zeit")
    frame = pd.DataFrame(power_kw, stamps, [f"{name} [kW]" for name in NAMES])
    frame.to_csv(path, sep=";", decimal=",", float_format="%.3f")


def by_pandas(path: Path, net: pp.pandapowerNet) -> pd.DataFrame:
    """pandas is told the form, and leaves the stamps as text."""
    return pd.read_csv(path, sep=";", decimal=",", index_col=0)


def by_package(path: Path, net: pp.pandapowerNet) -> pd.DataFrame:
    return psp.read_profiles(path, net)["load", "p_mw"]


def seconds(read: Reader, path: Path, net: pp.pandapowerNet) -> float:
    start = time.perf_counter()
    read(path, net)
    return time.perf_counter() - start


def resident_bytes(field: str) -> int:
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.findall(rf"{field}:\s+(\d+) kB", status)[0])


def added_peak_bytes(read: Reader, path: Path) -> int:
    net = net_with_loads()
    before = resident_bytes("VmRSS")
    read(path, net)
    return resident_bytes("VmHWM") - before


def memory_ratio(read: Reader, path: Path) -> float:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(added_peak_bytes, (read, path)) / path.stat().st_size


def main() -> None:
    net = net_with_loads()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "year.csv"
        write_year(path)
        power_mw = by_package(path, net)
        np.testing.assert_allclose(power_mw, by_pandas(path, net) / 1e3)
        np.testing.assert_array_equal(power_mw.index, STAMPS)

        # In turns, so that a busy machine slows both alike.
        rounds = [
            (seconds(by_pandas, path, net), seconds(by_package, path, net)) for _ in range(ROUNDS)
        ]
        pandas_s, package_s = map(statistics.median, zip(*rounds, strict=True))
        print(f"The file has {path.stat().st_size / 1e6:.0f} MB.")
        print(f"read_csv: {pandas_s:.2f} s, {memory_ratio(by_pandas, path):.1f} times its size")
        print(
            f"read_profiles: {package_s:.2f} s, which is {package_s / pandas_s:.1f} times as long, "
            f"and {memory_ratio(by_package, path):.1f} times its size"
        )


if __name__ == "__main__":
    main()
