"""Times in any notation give the same delays, or a question."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from multic.errors import InputError
from multic.formats import read_cascades
from tests.test_multic.logs import from_rows, from_text

# From 2024-01-31 23:00 UTC to 2024-02-01 01:30 UTC.
DELAY = 9000


def read(times, **options):
    return from_rows([("c", f"n{index}", time) for index, time in enumerate(times)], **options)


@pytest.mark.parametrize(
    "times",
    [
        ("2024-01-31 23:00:00", "2024-02-01T01:30:00"),
        ("2024-01-31T23:00:00.000Z", "2024-02-01T03:30:00+02:00"),
        ("2024-01-31 23:00:00 UTC", "2024-01-31 20:30:00 -0500"),
        ("2024-01-31 23:00:00 GMT+0000", "2024-02-01 02:30:00 GMT+0100"),
        ("2024-01-31 23:00:00.000000000", "2024-02-01 01:30:00.000000000"),
        ("2024-01-31 23:00:00 CET", "2024-02-01 01:30:00 CET"),
        ("2024-01-31 23:00:00 EST", "2024-02-01 02:30:00 EDT"),
        ("2024-01-31 23:00:00 GMT", "2024-02-01 02:30:00 BST"),
        ("01.02.2024 00:00 mesz", "01.02.2024 01:30 mez"),
        ("Wed Jan 31 23:00:00 PST 2024", "Thu Feb 01 02:30:00 PDT 2024"),
        ("1/31/2024 11:00 PM AEST", "2/1/2024 2:30 AM AEDT"),
        ("Wed Jan 31 18:00:00 -0500 2024", "Thu Feb 01 01:30:00 +0000 2024"),
        ("0 days 23:00:00", "1 days 01:30:00"),
        ("23:00:00", "1 day, 1:30:00"),
        ("2024/01/31 23:00", "2024/2/1 1:30"),
        ("31/01/2024 23:00", "01/02/2024 01:30"),
        ("1/31/24 11:00 PM", "2/1/24 1:30 AM"),
        ("01.02.2024 23:00", "02.02.2024 01:30"),
        ("31 Jan 2024 23:00", "February 1, 2024 01:30"),
        ("Wed Jan 31 23:00:00 +0000 2024", "Thu Feb 01 01:30:00 +0000 2024"),
        (20240131230000, 20240201013000),
        (1706742000, 1706751000),
        ("1706742000000", "1706751000000"),
        (1706742000 * 10**9, 1706751000 * 10**9),
        pd.to_datetime([1706742000, 1706751000], unit="s", utc=True).tz_convert("Asia/Tokyo"),
        pd.to_timedelta([1, 1 + DELAY], unit="s"),
    ],
    ids=lambda times: str(times[0]),
)
def test_dates_and_epoch_times_become_seconds(times):
    log = read(times)
    assert (list(log.cascades.times), log.time_unit) == ([0, DELAY], "seconds")


def test_years_and_plain_numbers_keep_their_unit():
    assert read([1957, 1969]).time_unit == "years"
    assert read([3, 1969]).time_unit == "time units"
    assert list(read([20240131, 20240201]).cascades.times) == [0, 86_400]
    assert "serial" in read([45322.5, 45323]).describe()


@pytest.mark.parametrize(
    "times",
    [
        ("1", "1,235.5"),
        ("1,0", "1.235,5"),
        ("1", "1\u00a0235,5"),
        ("１", "1.2355e3"),
        ("−1", "1233.5"),
    ],
)
def test_numbers_as_people_write_them(times):
    assert list(read(times).cascades.times) == [0, 1234.5]


@pytest.mark.parametrize(
    ("times", "flag", "answers"),
    [
        (("01/02/2024", "01/03/2024"), "dates", {"mdy": 86_400, "dmy": 29 * 86_400}),
        (("0", "1,500"), "decimal", {"comma": 1.5, "point": 1500}),
    ],
)
def test_an_ambiguous_time_asks_for_a_flag(times, flag, answers):
    with pytest.raises(InputError, match=f"row .*{flag}="):
        read(times)
    for answer, delay in answers.items():
        assert read(times, **{flag: answer}).cascades.times[1] == delay


def test_semicolons_make_the_comma_decimal_and_the_point_doubtful(tmp_path):
    text = "cascade;node;time\na;x;0\na;y;1,500\n"
    assert from_text(tmp_path, text).cascades.times[1] == 1.5
    with pytest.raises(InputError, match=r"line 3 .*decimal='point'"):
        from_text(tmp_path, text.replace(",", "."))


@pytest.mark.parametrize(
    ("times", "options", "noted"),
    [
        (("01.02.2024", "03.02.2024 10:00"), {}, True),
        (("01.02.2024", "13.02.2024"), {}, False),
        (("01.02.2024", "03.02.2024"), {"dates": "dmy"}, False),
    ],
)
def test_a_note_says_when_dotted_dates_are_only_assumed_to_have_the_day_first(
    times, options, noted
):
    assert any("day first" in note for note in read(times, **options).notes) == noted


def test_the_note_on_skipped_times_is_a_sentence():
    log = read((1706742000, 1706742001, 1706742002, 1706751000000), skip_bad_rows=True)
    assert any("the row has the epoch time in another unit" in note for note in log.notes)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (("2024-01-31", "2024-02-30"), "row 2 .* not a valid date"),
        (("2024-01-31", "2024-13-01"), "row 2 .* not a valid date"),
        (("2024-01-31", "2024-01-30", "12"), "row 3 .* among dates"),
        (("31/01/2024", "30/01/2024", "01/31/2024"), "row 3 .* not in the order dmy"),
        (("2024-01-31T10:00Z", "2024-01-31T11:00"), "row 2 .* no time zone"),
        (("2024-01-31 10:00 CET", "2024-07-31 10:00 EDT"), "offsets"),
        (("2024-01-31 10:00 EST", "2024-07-31 10:00"), "offsets"),
        ((1706742000, 1706742001, 1706751000000), "row 3 .* another unit"),
        (("10:30", "11:45"), "row 1 has '10:30'"),
        ((-1e308, 1e308), "too large"),
    ],
)
def test_times_that_cannot_be_trusted_are_refused(times, message):
    with pytest.raises(InputError, match=message):
        read(times)


@pytest.mark.parametrize(
    "options",
    [
        {"horizon": timedelta(hours=3)},
        {"horizon": pd.Timedelta("3h")},
        {"horizon": np.timedelta64(180, "m")},
        {"horizon": "3h"},
        {"horizon": 10_800},
        {"end": "2024-02-01 02:00"},
        {"end": 1706752800},
    ],
)
def test_the_window_is_in_seconds_whatever_the_file_counts_in(options):
    assert read([1706742000000, 1706751000000], **options).cascades.horizons[0] == 10_800


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "positive"),
        ({"horizon": "nan"}, "positive"),
        ({"horizon": "2d"}, "plain number"),
        ({"horizon": timedelta(days=2)}, "plain number"),
        ({"end": timedelta(days=2)}, "length of time"),
        ({"end": "2024-01-01"}, "Give a number"),
        ({"end": "soon"}, "`end` has 'soon'"),
        ({"end": 0}, "before the first event"),
        ({"min_activity": 0}, "from 1"),
        ({"min_activity": 2}, "Lower `min_activity`"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        read([1, 2], **options)


def test_timedeltas_as_python_objects_and_as_the_end():
    times = pd.Series([timedelta(0), timedelta(seconds=90), timedelta(days=2)], dtype=object)
    frame = pd.DataFrame({"cascade": "c", "node": ["a", "b", "c"], "time": times})
    cascades = read_cascades(frame, end=timedelta(hours=1)).cascades
    assert (list(cascades.times), list(cascades.horizons)) == ([0, 90], [3600])


def test_the_end_is_on_the_same_clock_as_times_that_cross_a_change():
    times = ["2024-03-09 12:00 EST", "2024-03-10 12:00 EDT"]
    assert read(times, end="2024-03-10 13:00 EDT").cascades.horizons[0] == 86_400


@pytest.mark.parametrize(
    ("header", "first", "second", "columns"),
    [
        ("date,time", "2024-01-31,23:00:00", "2024-02-01,01:30:00", None),
        ("Time,DATE", "11:00 PM,1/31/2024", "1:30 AM,2/1/2024", None),
        ("date,time", "31.01.2024,23:00", "01.02.2024,01:30", "cascade,node,time"),
        ("date,time", "20240131,23:00", "20240201,1:30", None),
        ("date,time", "2024-01-31 00:00:00,23:00", "2024-02-01 00:00:00,1899-12-30 01:30", None),
        ("date,time", "31 Jan 2024,23:00 CET", "1 Feb 2024,02:30 CEST", None),
        ("created_date,created_time", "2024-01-31,23:00", "2024-02-01,01:30", None),
        ("date,hour,minute", "2024-01-31,23,0", "2024-02-01,1,30", None),
        ("year,month,day,hour,minute", "2024,1,31,23,0", "2024,2,1,1,30", None),
        ("day,month,year,time", "31,January,2024.0,23:00", "1,feb,2024.0,01:30", None),
        ("d,c", "2024-01-31,2300", "2024-02-01,130", "cascade,node,d+c"),
        ("d,c,z", "2024-01-31,23:00,EST", "2024-02-01,02:30,EDT", "1,2,3+4+5"),
    ],
)
def test_a_time_in_several_columns(header, first, second, columns, tmp_path):
    text = f"cascade,node,{header}\nc,a,{first}\nc,b,{second}\n"
    for separator in ",;\t":
        log = from_text(tmp_path, text.replace(",", separator), columns=columns)
        assert (list(log.cascades.times), log.time_unit) == ([0, DELAY], "seconds")


def test_a_year_takes_its_month_and_day_unless_it_is_named_alone(tmp_path):
    text = "policy,adopter,year,month,day\np,a,2020,2,28\np,b,2021,3,1\n"
    for columns in (None, "policy,adopter,day+month+year"):
        assert from_text(tmp_path, text, columns=columns).cascades.times[1] == 367 * 86_400
    alone = from_text(tmp_path, text, columns="policy,adopter,year")
    assert (alone.cascades.times[1], alone.time_unit) == (1, "years")
    assert "'year+month+day'" in alone.describe()
    with pytest.raises(InputError, match=r"line 3 has no time. Fill in each part of 'year\+month"):
        from_text(tmp_path, text.replace(",3,", ",NA,"))


@pytest.mark.parametrize(
    ("real", "placeholder", "unit"),
    [
        ([1706742000, 1706751000], 0, "seconds"),
        ([1706742000000, 1706751000000], -1, "seconds"),
        ([1706742000, 1706751000], 2**31 - 1, "seconds"),
        ([20240131, 20240201], 99999999, "seconds"),
        ([1990, 1994], 9999, "years"),
        ([1990, 1994, 2001], 0, "years"),
        ([1990, 1994, 2001], -99, "years"),
        ([1, 2, 17], 999, "time units"),
        ([0.5, 2, 17], -9999, "time units"),
        (["2024-01-31", "2024-02-01"], "1970-01-01", "seconds"),
        (["2024-01-31 10:00", "2024-02-01 10:00"], "1969-12-31 19:00", "seconds"),
        (["2024-01-31", "2024-02-01"], "9999-12-31", "seconds"),
        (["2024-01-31T10:00:00Z", "2024-02-01T10:00:00Z"], "0001-01-01T00:00:00Z", "seconds"),
        (["31/01/1994", "01/02/1994"], "01/01/1900", "seconds"),
        (["2024-01-31 10:00:00", "2024-02-01 10:00:00"], "0000-00-00 00:00:00", "seconds"),
        (["31.01.2024", "01.02.2024"], "00.00.0000", "seconds"),
    ],
)
def test_a_placeholder_is_named_and_not_fitted(real, placeholder, unit):
    log = read([*real, placeholder])
    assert list(log.cascades.times) == list(read(real).cascades.times)
    assert list(log.cascades.horizons) == list(read(real).cascades.horizons)
    assert (log.time_unit, log.rules["placeholder_times"]) == (unit, 1)
    assert f"not fitted: '{placeholder}'" in log.describe()


@pytest.mark.parametrize(
    "times",
    [
        [0, -1, 3, 99],
        [0, 1800, 2000],
        [5, 3000, 9999],
        [-769996800, 0, 1206742000, 1306742000],
        [999999998, 999999999, 1000000000],
        ["1968-05-01", "1970-01-01", "1999-03-04"],
        ["1970-01-01", "2001-01-01", "2003-01-01"],
    ],
)
def test_a_time_among_its_like_is_no_placeholder(times):
    assert read(times).n_events == len(times)


@pytest.mark.parametrize("real", [["1", "2.5"], ["2024-01-31", "2024-02-01"]])
@pytest.mark.parametrize("mark", ["NA", "NULL", "nan"])
def test_the_advice_on_a_missing_time_works(real, mark):
    with pytest.raises(InputError, match=f"has '{mark}' for a time.*missing='{mark}'"):
        read([*real, mark])
    assert read([*real, mark], missing=mark).rules["rows_without_time"] == 1


@pytest.mark.parametrize(
    ("times", "dates", "seconds"),
    [
        ((202401312300, 202402010130), None, DELAY),
        (("2024013123", "2024020101"), None, 7200),
        ((202312, 202401), None, 31 * 86_400),
        ((201011, 201012), "yyyymm", 30 * 86_400),
        ((201011, 201012), "yymmdd", 86_400),
        (("991231", "000101"), "yymmdd", 86_400),
        ((2024013123, 2024020101), "none", 6978),
        ((2000000000, 2000009000), None, DELAY),
    ],
)
def test_dates_as_one_run_of_digits(times, dates, seconds):
    log = read(times, dates=dates, end=times[1])
    assert (list(log.cascades.times), log.time_unit) == ([0, seconds], "seconds")
    assert log.cascades.horizons[0] == seconds


def test_digits_that_read_two_ways_are_never_settled_in_silence():
    with pytest.raises(InputError, match=r"a month or a day.*Give dates='yyyymm'"):
        read([201011, 201012])
    with pytest.warns(UserWarning, match="dates='yymmdd'"):
        assert read([240131, 240201]).time_unit == "time units"
    assert "form yyyymmddhh" in read([2024013123, 2024020101]).describe()
    assert read([195000, 200101, 203377], end=205001).cascades.horizons[0] == 10_001
    with pytest.raises(InputError, match=r"row 21 has '20240230' .* no date"):
        read([*range(20240201, 20240221), 20240230])
