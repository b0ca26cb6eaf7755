"""How long a large table takes to read, beside pandas.read_csv, and how much memory it needs.

python benchmarks/reading.py [ROWS]
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from harness import SCRATCH, target

# Each reader runs in a process of its own, and prints its CPU seconds and its peak bytes.
MEASURE = """
import datetime, re, sys, time, pandas, pf_fem as pf
pf.Series, pf.Observations
file, start, began = sys.argv[1], datetime.datetime(2000, 1, 1), time.process_time()
{}
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(time.process_time() - began, 1024 * int(peak))
"""
SERIES = "pf.Series(file=file, column='air').load('temperature', start)"
BOREHOLE = "pf.Observations(file=file).load(start)"
ROWS = 2_000_000


def write(path: Path, kind: str, rows: int) -> None:
    """About 30 bytes a row."""
    random = np.random.default_rng(1)
    with path.open("w") as file:
        header = {"dates": "time,air,snow", "numbers": "seconds,air,snow"}
        print(header.get(kind, "time,depth,temperature"), file=file)
        for first in range(0, rows, 100_000):
            index = np.arange(first, min(first + 100_000, rows))
            air, snow = random.normal(-5, 10, len(index)), random.random(len(index))
            minutes = 60 * (index // 20) if kind == "borehole" else index
            stamps = np.datetime_as_string(np.datetime64("2000-01-01T00:00:00") + 60 * minutes)
            form, columns = {
                "dates": ("{},{:.2f},{:.2f}\n", (stamps, air, snow)),
                "numbers": ("{},{:.7f},{:.7f}\n", (60 * index, air, snow)),
                "borehole": ("{},{:.1f},{:.2f}\n", (stamps, index % 20 / 2, air)),
            }[kind]
            file.writelines(map(form.format, *(column.tolist() for column in columns)))


def measure(statement: str, path: Path) -> tuple[float, float]:
    """CPU seconds of the statement, and peak bytes of its whole process."""
    command = [sys.executable, "-c", MEASURE.format(statement), str(path)]
    seconds, peak = map(float, subprocess.check_output(command).split())
    return seconds, peak


def main(rows: int) -> None:
    for kind, statement in (("dates", SERIES), ("numbers", SERIES), ("borehole", BOREHOLE)):
        write(path := SCRATCH / "table.csv", kind, rows)
        (theirs, _), (ours, peak) = measure("pandas.read_csv(file)", path), measure(statement, path)
        size = f"{rows:,} rows, {path.stat().st_size / 1e6:.0f} MB"
        print(f"{kind}: {size}: {ours:.2f} s, and {theirs:.2f} s for pandas.read_csv")
        target("time over that of pandas", ours / theirs, most=10)
        target("peak memory (MB)", peak / 1e6, most=800 * max(rows / ROWS, 1))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else ROWS)
