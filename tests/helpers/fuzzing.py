"""Reads damaged copies of sample files, under a cap on time and memory.

It runs in a process of its own, since the caps hold for a whole process. For a longer run than that
of the tests: python tests/helpers/fuzzing.py SEED COUNT
"""

import gzip
import random
import re
import resource
import signal
import sys
import tempfile
import traceback
import warnings
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from exports import EXPORTS, read_export
from forms import as_text
from profile_tables import NET, sample

import pp_storage_planning as psp
from pp_storage_planning.files.form import FileOptions
from pp_storage_planning.inputs.net_files import read_net

MAX_SECONDS = 10  # of the processor, for one file
MAX_ADDED_BYTES = 1 << 30
ODD_CELLS = [
    *("", " ", '"', "-", "#REF!", "NaN", "inf", "1e999", "-0", "0", "9" * 30, "1,2.3", "٣", "²"),
    *("24:00", "99:99", "0001-01-01", "9999-12-31 23:59", "2199-01-01", "31.02.2025", "+99:99"),
    *("kWh", "[MW]", "EUR/kWh", "Date", "Hour", "invalid", "200", "300", "400", "x" * 5000),
]


class TookTooLong(BaseException):
    """It is no `Exception`, so that no reader can turn it into an `InputError`."""


def samples(folder):
    """Return the bytes of each sample, with the function that reads such a file."""
    exports = [make() for make in EXPORTS.values()]
    found = [(export.data, partial(read_export, export)) for export in exports]

    frame = sample(periods=8)
    text = as_text(frame, title=True)
    frame.to_parquet(folder / "table.parquet")
    frame.to_excel(folder / "table.xlsx", startrow=2)
    with zipfile.ZipFile(folder / "table.zip", "w") as archive:
        archive.writestr("table.csv", text)
    tables = [text, gzip.compress(text), *(path.read_bytes() for path in sorted(folder.iterdir()))]
    found += [(data, read_load) for data in tables]

    pp.to_excel(NET, folder / "net.xlsx")
    nets = [pp.to_json(NET).encode(), (folder / "net.xlsx").read_bytes()]
    return found + [(data, read_net_file) for data in nets]


def read_load(path):
    return psp.read_profiles(path, NET, fill_gaps=True)["load", "p_mw"]


def read_net_file(path):
    return len(read_net(str(path), FileOptions()).bus)


def damaged(data, chance):
    """Return `data` with one fault. Half of them lie near the top, where the form is decided."""
    reach = chance.choice([min(len(data), 600), len(data)])
    position = chance.randint(0, reach)
    lines = data.splitlines(keepends=True) or [b""]
    line = min(data.count(b"\n", 0, position), len(lines) - 1)
    match chance.choice(["noise", "cut", "lost line", "moved line", "cell", "cell", "all cells"]):
        case "noise":
            noise = chance.randbytes(chance.randint(0, 3))
            return data[:position] + noise + data[position + chance.randint(0, 40) :]
        case "cut":
            return chance.choice([data[:position], data[position:]])
        case "lost line":
            del lines[line]
        case "moved line":
            lines.insert(line, chance.choice(lines))
        case kind:
            cell = chance.choice(re.findall(rb"[^,;\t\r\n]+", lines[line]) or [b","])
            odd_cell = chance.choice(ODD_CELLS).encode()
            if kind == "all cells":
                return data.replace(cell, odd_cell[:40])
            lines[line] = lines[line].replace(cell, odd_cell, 1)
    return b"".join(lines)


def set_caps():
    def give_up(*_):
        raise TookTooLong

    signal.signal(signal.SIGVTALRM, give_up)
    present_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (present_bytes + MAX_ADDED_BYTES,) * 2)


def is_read(read, path):
    """Return whether the file is read and not refused, or raise whatever else comes of it."""
    signal.setitimer(signal.ITIMER_VIRTUAL, MAX_SECONDS)
    try:
        assert np.isfinite(np.asarray(read(path))).all()
    except psp.InputError as error:
        if isinstance(error.__cause__, MemoryError):
            raise
        return False
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return True


def main(seed, count):
    """Print each failure and the counts, and return the exit code."""
    warnings.simplefilter("ignore")
    outcomes = []
    with tempfile.TemporaryDirectory() as folder:
        originals = samples(Path(folder))
        path = Path(folder) / "damaged"
        set_caps()
        for number in range(count):
            chance = random.Random(f"{seed} {number}")
            data, read = originals[number % len(originals)]
            for _ in range(chance.randint(1, 3)):
                data = damaged(data, chance)
            path.write_bytes(data)
            try:
                outcomes.append("read" if is_read(read, path) else "refused")
            except (Exception, TookTooLong):
                outcomes.append("failed")
                print(f"File {number}: {data[:300]!r}\n{traceback.format_exc()}")
    print(pd.Series(outcomes).value_counts().to_dict())
    return "failed" in outcomes


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
