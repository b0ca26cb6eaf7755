"""Series that are given in Python, and saved with the result."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import pf_fem as pf
from helpers import DAY, ROOT, make_case

START = datetime(2021, 3, 12)
VALUES = [-1 / 3, 2.125, -7e-5]
DATES = pd.date_range(START, periods=3)


@pytest.mark.parametrize(
    "keys",
    [
        {"times": np.arange(3) * DAY},
        {"times": [0, 1, 2], "time_unit": "d"},
        {"times": ["0 s", "24 h", "2 d"], "time_unit": "d"},
        {"times": [timedelta(days=day) for day in range(3)]},
        {"times": pd.to_timedelta([0, 1, 2], "D")},
        {"times": [date(2021, 3, day) for day in (12, 13, 14)]},
        {"times": DATES.to_numpy().astype("M8[ns]")},
        {"values": pd.Series(VALUES, DATES)},
        {"values": pd.Series(VALUES, DATES.to_period())},
        {"values": pd.Series(VALUES, DATES.tz_localize(UTC).tz_convert("America/Anchorage"))},
        {"values": pd.Series(VALUES), "time_unit": "d"},
    ],
)
def test_every_kind_of_time(keys):
    series = pf.Series(**{"values": VALUES} | keys)
    samples = series.replace(trend=0).load("temperature", START.replace(tzinfo=UTC))
    assert (samples.times.tolist(), samples.values.tolist()) == ([0, DAY, 2 * DAY], VALUES)


def test_units_gaps_and_order():
    values = np.ma.array([50, 14, np.nan, 1, 32], mask=[0, 0, 0, 1, 0])
    series = pf.Series(times=[4, 0, 1, 2, 3], values=values, unit="°F", offset=1)
    samples = series.load("temperature", None)
    assert samples.times.tolist() == [0, 3, 4]
    assert samples.values == pytest.approx([-9, 1, 11])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"values": [1, 2]}, "times: is missing"),
        ({"file": "a.csv"}, "column: is missing"),
        ({"times": [0, 1, 2], "values": [1, 2]}, "has 2 entries, but times has 3"),
        ({"times": [0, 1], "values": [[1, 2], [3, 4]]}, "one row"),
        ({"times": [0, START], "values": [1, 2]}, "numbers, of durations or of dates"),
        ({"times": [0, 1], "values": [1, 2], "file": "a.csv"}, "file: is for files"),
        ({"values": pd.Series([1, 2])}, "time_unit"),
    ],
)
def test_bad_arrays(keys, words):
    with pytest.raises(pf.InputError, match=words):
        pf.Series(**keys)


def test_the_example_in_the_manual():
    names = {}
    exec((ROOT / "docs/series.md").read_text().split("```python")[1].split("```")[0], names)
    assert names["flux"].load("heat flux", None).values == pytest.approx([0.055, 0.06, 0.058])
    air = names["top"].air_temperature.load("temperature", datetime(2024, 1, 1))
    assert air.values.tolist() == [-19, -16.5, -22]


def test_the_saved_case_runs_again_and_resumes(tmp_path):
    air = pd.Series(10 * np.sin(np.arange(9)), pd.date_range(START, periods=9))
    flux = pf.Series(times=[0, 8], values=[40, 80], time_unit="d", unit="mW/m2")

    def case(days, air=air):
        boundaries = {"top": {"temperature": air}, "bottom": {"heat_flux": flux}}
        time = {"start": START, "end": f"{days} d", "step": "1 d"}
        return make_case(boundaries=boundaries, time=time, output={"probes": {"p": {"depth": 0.2}}})

    whole, folder = pf.run(case(8)), tmp_path / "out"
    pf.run(case(3), folder)
    with pytest.raises(pf.InputError, match=r"data of boundaries\.top\.temperature changed"):
        pf.run(case(5, air + 1), folder, resume=True)
    pf.run(case(5), folder, resume=True)
    for option in ("resume", "overwrite", "overwrite"):
        saved = pf.Case.from_file(folder / "case.toml", {"time.end": "8 d"})
        pd.testing.assert_frame_equal(pf.run(saved, folder, **{option: True}).probes, whole.probes)
    pf.run(make_case(time={"end": "1 d", "step": "1 d"}), folder, overwrite=True)
    assert not list(folder.glob("series/*"))
