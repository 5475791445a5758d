"""Times in any notation give the same delays, or a question."""

import pandas as pd
import pytest

from multic.errors import InputError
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
    with pytest.raises(InputError, match=f"row .*--{flag}"):
        read(times)
    for answer, delay in answers.items():
        assert read(times, **{flag: answer}).cascades.times[1] == delay


def test_semicolons_make_the_comma_decimal_and_the_point_doubtful(tmp_path):
    text = "cascade;node;time\na;x;0\na;y;1,500\n"
    assert from_text(tmp_path, text).cascades.times[1] == 1.5
    with pytest.raises(InputError, match=r"line 3 .*--decimal"):
        from_text(tmp_path, text.replace(",", "."))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (("2024-01-31", "2024-02-30"), "row 2 .* not a valid date"),
        (("2024-01-31", "2024-13-01"), "row 2 .* not a valid date"),
        (("2024-01-31", "2024-01-30", "12"), "row 3 .* among dates"),
        (("31/01/2024", "30/01/2024", "01/31/2024"), "row 3 .* not in the order dmy"),
        (("2024-01-31T10:00Z", "2024-01-31T11:00"), "row 2 .* no time zone"),
        (("2024-01-31 10:00 CET", "2024-07-31 10:00 CEST"), "offsets"),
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
    [{"horizon": "3h"}, {"horizon": 10_800}, {"end": "2024-02-01 02:00"}, {"end": 1706752800}],
)
def test_the_window_is_in_seconds_whatever_the_file_counts_in(options):
    assert read([1706742000000, 1706751000000], **options).cascades.horizons[0] == 10_800


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "positive"),
        ({"horizon": "nan"}, "positive"),
        ({"horizon": "2d"}, "plain number"),
        ({"end": "2024-01-01"}, "Give a number"),
        ({"end": "soon"}, "--end has 'soon'"),
        ({"end": 0}, "before the first event"),
        ({"min_activity": 0}, "from 1"),
        ({"min_activity": 2}, "Lower --min-activity"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        read([1, 2], **options)
