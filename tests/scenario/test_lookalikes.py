"""Cells and names that pass for something else: each is read as it was meant, refused, or named in a warning."""

import pytest

from ofo_cosim import InputError
from ofo_cosim.scenario.file_options import FileOptions
from ofo_cosim.scenario.table import read_samples


@pytest.fixture
def read(tmp_path):
    def read(*rows, column="r", **options):
        (tmp_path / "r.csv").write_text("\n".join(rows), encoding="utf-8")
        return read_samples(tmp_path / "r.csv", column, FileOptions(**options))

    return read


@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        ("Minutes elapsed", 60),
        ("Minutes since start", 60),
        ("time_hours_elapsed", 3600),
        ("Hours of run time", 3600),
        ("Hour of day", 3600),
        ("hour_of_year", 3600),
        ("Stunde", 3600),
        ("Day of year", 86400),
        ("x", 1),
    ],
)
def test_the_unit_of_time_may_stand_anywhere_in_its_name(read, name, seconds):
    assert read(f"{name},r", "0,10", "2,12", time_column=name).times == [0, 2 * seconds]


@pytest.mark.parametrize("name", ["Week", "Month", "Time of day", "hours and minutes"])
def test_a_name_that_leaves_the_unit_in_doubt_needs_time_unit(read, name):
    with pytest.raises(InputError, match="unit"):
        read(f"{name},r", "1,10", "2,12", time_column=name)
    assert read(f"{name},r", "1,10", "2,12", time_column=name, time_unit="h").times == [3600, 7200]


@pytest.mark.parametrize(
    ("times", "meaning"),
    [
        (("0830", "0900"), "a time of day"),
        (("08.30", "09.00"), "a time of day"),
        (("1774425600000", "1774425900000"), "milliseconds"),
        (("2026032523", "2026032600"), "a date"),
        (("0.333333333", "0.336805556"), "a spreadsheet's time of day"),
    ],
)
def test_numbers_that_do_not_look_like_seconds_need_time_unit(read, times, meaning):
    rows = ["time,r", *(f"{time},10" for time in times)]
    with pytest.raises(InputError, match=f"may be {meaning}"):
        read(*rows)
    assert read(*rows, time_unit="s").times == list(map(float, times))


@pytest.mark.parametrize("clocks", [("083000", "090000"), ("08.30", "09.00"), ("0830", "0900")])
def test_beside_a_date_they_are_times_of_day(read, clocks):
    samples = read("Date;Time;r", *(f"25.03.2026;{clock};10" for clock in clocks))
    assert (samples.times, samples.warnings) == ([0, 1800], ())


def test_a_short_year_may_come_first(read):
    rows = ["Time,r", "26/03/13 08:00,10", "26/03/14 08:00,12"]
    with pytest.raises(InputError, match="date_order"):
        read(*rows)
    assert read(*rows, date_order="ymd").times == [0, 86400]
    assert read("Time,r", "31/12/25 08:00,10", "01/01/26 08:00,12").times == [0, 86400]


def test_an_exponent_is_no_unit(read):
    assert read("time r", "0.0D+00 1.5D+01", "3.0D+02 2.5D-01").values == [15, 0.25]
    for value in ("1.5x10^3", "0x10"):
        with pytest.raises(InputError, match="not a number"):
            read("time,r", f"0,{value}", f"60,{value}")


def test_a_column_of_units_counts_for_the_values_before_it(read):
    assert read("time,r,unit", "0,0.9,kW", "60,1.2,kW").unit == "kW"
    with pytest.raises(InputError, match="one unit"):
        read("time,r,unit", "0,900,W", "60,1.2,kW")


@pytest.mark.parametrize(
    ("values", "warnings"),
    [("1.5 -9999 2.5", 1), ("20 999.9 21", 1), ("1 3.402823E+38 2", 1), ("990 999 1004", 0), ("999 999", 0)],
)
def test_a_filler_for_a_missing_value_is_named(read, values, warnings):
    samples = read("time,r", *(f"{k},{value}" for k, value in enumerate(values.split())))
    assert samples.values == list(map(float, values.split()))
    assert ["line 3" in text and "missing value" in text for text in samples.warnings] == [True] * warnings


@pytest.mark.parametrize(
    ("name", "good", "bad"), [("Confidence", 100, -1), ("Error", 0, 1), ("State", "OK", "Error")]
)
def test_a_column_that_may_be_one_of_quality_is_named(read, name, good, bad):
    rows = [f"time,r,{name}", f"0,10,{good}", f"60,0,{bad}", f"120,12,{good}"]
    (warning,) = read(*rows).warnings
    assert f'quality_column = "{name}"' in warning
    assert read(*rows, quality_column=name, good=good).values == [10, 12]
    assert read(*rows, quality_column="").warnings == ()


@pytest.mark.parametrize(("name", "good", "bad"), [("dataintegrity", 192, 0), ("Status", "{ok}", "{fault}")])
def test_other_historians_marks(read, name, good, bad):
    assert read(f"time,r,{name}", f"0,10,{good}", f"60,0,{bad}", f"120,12,{good}").values == [10, 12]


def test_a_trend_with_a_time_and_a_value_for_each_pen(read):
    samples = read("q Time;q ValueY;r Time;r ValueY", "0;7;0;10", "5;7;60;12", column="r ValueY")
    assert (samples.times, samples.values) == ([0, 60], [10, 12])


def test_a_tag_that_is_padded_with_nul_is_the_same_tag(read):
    assert read("tag,time,value", "r\0,0,10", "q,0,7", "r,60,12").values == [10, 12]
