"""Dates as the times of a run and as the points of a table."""

import datetime
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epigen
from epigen import Table
from epigen.cli import main
from epigen.errors import ArgumentError
from epigen.runtime.inputs.dates import as_dates, dates_after, days_since

#: 2020 is a leap year, and Europe's clocks went forward on 29 March.
TEXTS, DAYS = ["2020-02-28", "2020-03-01", "2020-03-30"], [0, 2, 31]
INDEX = pd.DatetimeIndex(TEXTS)
SPELLINGS = {
    "text": TEXTS,
    "array of text": np.array(TEXTS),
    "text with a zone": [f"{text}T00:00Z" for text in TEXTS],
    **{unit: np.array(TEXTS, dtype=f"datetime64[{unit}]") for unit in ("D", "h", "s", "ns")},
    "date": [datetime.date.fromisoformat(text) for text in TEXTS],
    "datetime": tuple(map(datetime.datetime.fromisoformat, TEXTS)),
    "index": INDEX,
    "series": pd.Series(INDEX, index=[7, 8, 9]),
    "series of text": pd.Series(TEXTS),
    "timestamps": list(INDEX),
    "periods": INDEX.to_period("D"),
    "series of periods": pd.Series(INDEX.to_period("D")),
    "index in a zone": INDEX.tz_localize("Europe/Berlin"),
    "series in a zone": pd.Series(INDEX.tz_localize("Europe/Berlin")),
    "timestamps in a zone": list(INDEX.tz_localize("Europe/Berlin")),
    "several kinds": [TEXTS[0], np.datetime64("2020-03"), datetime.date(2020, 3, 30)],
}


@pytest.fixture(scope="module")
def integral():
    return epigen.Model("table f(t); x' = f; now = f; x(0) = 0").compile("rk4")


@pytest.mark.parametrize("dates", SPELLINGS.values(), ids=SPELLINGS)
def test_time_is_in_days_from_the_first_date(integral, dates):
    result = integral.simulate(dates, {"f": 2}, dt=0.5)
    assert result.t.tolist() == DAYS
    assert result["x"] == pytest.approx([0, 4, 62])
    table = Table(dates, [1, 2, 3])
    assert (table.x.tolist(), table.origin, table.origin.dtype) == (DAYS, np.datetime64(TEXTS[0]), "datetime64[us]")


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([0, "2020-03-01"], "also 0"),
        ([datetime.date(2020, 3, 1), 30], "also 30"),
        (["2020-03-01", "soon"], "also 'soon'"),
        (pd.DatetimeIndex(["2020-03-01", None]), "missing in times, at position 1"),
        ([pd.Timestamp("2020-03-01", tz="UTC"), pd.NaT], "missing"),
        (["2020-03-01", None], "missing"),
        (np.ma.array(INDEX.to_numpy(), mask=[0, 1, 0]), "missing"),
        ([pd.Timestamp("2020-03-01", tz="UTC"), pd.Timestamp("2020-03-02", tz="Asia/Tokyo")], "mix time zones"),
        (["2020-03-01", "2020-03-02T00:00+01:00"], "mix time zones"),
        (["01/03/2020", "02/03/2020"], "year first"),
        (["2021-02-28", "2021-02-29"], "no date of the calendar"),
        (TEXTS[::-1], "increasing"),
        (np.array([0, 10**17], dtype="datetime64[D]"), "years 1 to 9999"),
        ("2020-03-01", "must list"),
        (INDEX[:0], "must list"),
        (["0", "10"], "real number"),
        (INDEX - INDEX[0], "real number"),
    ],
)
def test_bad_dates_are_refused(integral, times, message):
    with pytest.raises(ArgumentError, match=message):
        integral.simulate(times, {"f": 1}, dt=1)


@pytest.mark.parametrize("value", [3, [0, 1.5], np.arange(3), range(10**15), "ten", None, {"a": 1}, [[1], [2, 3]]])
def test_other_values_hold_no_dates(value):
    assert as_dates("x", value) is None


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.datetimes(datetime.datetime(1990, 1, 1), datetime.datetime(2040, 1, 1)), min_size=1, max_size=5))
def test_days_agree_with_pythons_calendar(moments):
    dates = as_dates("x", [moment.isoformat() for moment in moments])
    days = days_since(dates, dates[0])
    assert days.tolist() == [(moment - moments[0]) / datetime.timedelta(days=1) for moment in moments]
    assert dates_after(dates[0], days).tolist() == moments


def dated_tables():
    yield Table(["2020-02-01", "2020-03-11"], [1, 0], "step")
    yield Table([-10, 29], [1, 0], "step", origin="2020-02-11")
    for start in (None, "2019-01-01"):
        yield Table.from_csv(io.StringIO("date,f\n1 Feb 2020,1\n11 Mar 2020,0"), kind="step", start=start)


@pytest.mark.parametrize("table", list(dated_tables()))
def test_a_table_is_read_at_the_dates_of_the_run(integral, table):
    result = integral.sweep(["2020-03-01", "2020-04-01"], {"f": pickle.loads(pickle.dumps(table))}, dt=[1, 4])
    assert result["x"][:, -1] == pytest.approx([10, 10])
    assert result.parameters["f"].x.tolist() == [-29, 10]
    assert table(["2020-03-10", datetime.date(2020, 3, 11)]).tolist() == [1, 0]


def test_with_numbers_on_either_side_nothing_is_shifted(integral):
    dated, plain = next(dated_tables()), Table([0, 39], [1, 0], "step")
    assert integral.simulate([0, 100], {"f": dated}, dt=1)["x"][-1] == pytest.approx(39)
    assert integral.simulate(["2020-03-01", "2021-03-01"], {"f": plain}, dt=1)["x"][-1] == pytest.approx(39)
    with pytest.raises(ArgumentError, match="no dates"):
        plain("2020-03-01")


def test_an_output_at_a_jump_shows_the_value_after_it_at_any_time_of_day(integral):
    hours = pd.date_range("2020-03-01 01:00", periods=100, freq="7h")
    result = integral.simulate(hours[13:], {"f": Table(hours, np.arange(100), "step")}, dt=1)
    assert result["now"].tolist() == list(range(13, 100))


def test_the_columns_of_a_table_keep_its_dates():
    model = epigen.Model('index i in ["a", "b"]; table f[i](t); x[i]\' = f[i]; x[i](0) = 0')
    frame = pd.DataFrame({"b": [2, 0], "a": [1, 0]}, index=pd.to_datetime(["2020-02-01", "2020-03-11"]))
    for y in (frame, frame[["a", "b"]].to_numpy()):
        result = model.simulate(["2020-03-01", "2020-04-01"], {"f": Table(frame.index, y, "step")}, scheme="rk4", dt=1)
        assert result["x"][-1] == pytest.approx([10, 20])


def test_errors_of_a_table_show_its_dates():
    with pytest.raises(ArgumentError, match="2020-03-01 follows 2020-03-30"):
        Table(TEXTS[::-1], [1, 2, 3])


@pytest.mark.parametrize("until", ["2020-04-01", "31"])
def test_the_command_takes_dates_and_gives_an_output_a_day(tmp_path, capsys, until):
    (tmp_path / "m.epi").write_text("table f(t); x' = f; now = f; x(0) = 0")
    (tmp_path / "f.csv").write_text("date,f\n2020-02-01,1\n2020-03-11,0\n")
    arguments = [
        "simulate",
        str(tmp_path / "m.epi"),
        "--set",
        f"f={tmp_path / 'f.csv'}:step",
        "--scheme=rk4",
        "--dt=.5",
    ]
    assert main([*arguments, "--start", "2020-03-01", "--until", until]) == 0
    frame = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert frame["x"].tolist() == pytest.approx([min(day, 10) for day in range(32)])
    assert main([*arguments, "--until", "2020-04-01"]) != 0
    assert "--start" in capsys.readouterr().err
