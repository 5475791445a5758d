"""Dates as people write them, turned into microseconds since 1970."""

from __future__ import annotations

import warnings

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from multic.formats.column import Column, join_text, mask, matching
from multic.formats.values import names, zones

ORDERS = ("dmy", "mdy")

YEAR_FIRST = r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)"
YEAR_LAST = r"^(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)[-/.](?P<year>\d{4}|\d\d)\b"
DOTTED_EITHER_WAY = r"^\s*(0?\d|1[0-2])\.(0?\d|1[0-2])\.\d\d"
MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
NAMED_MONTH = rf"{MONTH}.*\b\d{{4}}\b|\b\d{{4}}\b.*{MONTH}|^\d\d?-{MONTH}-\d\d\b"
ISO = r"^\d{4}-\d\d?(-|$)|^\d{8}T\d"
DATE = f"{YEAR_FIRST}|{YEAR_LAST}|{NAMED_MONTH}|{ISO}"
ZONED = r"(:\d\d|T\d{6})(\.\d+)? ?([AaPp][Mm] ?)?(Z\b|UTC|GMT|[+-]\d\d?)"
TWITTER = r"^[A-Za-z]{3} ([A-Za-z]{3}) (\d\d) (\d\d:\d\d:\d\d) ([+-]\d{4}) (\d{4})$"
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def look_like_dates(text: pa.ChunkedArray) -> bool:
    """Whether most values look like dates. A stray one is then reported as the fault."""
    sample = text.take(np.linspace(0, len(text) - 1, min(len(text), 101)).astype(int))
    return 2 * matching(sample, DATE).sum() >= max(mask(pc.not_equal(sample, "")).sum(), 1)


def day_first_is_assumed(column: Column) -> bool:
    """Whether the dates are written with dots, and none of them shows which part is the day."""
    values = column.values
    if not (pa.types.is_string(values.type) or pa.types.is_large_string(values.type)):
        return False
    return all(matching(some, DOTTED_EITHER_WAY).all() for some in (values[:1], values))


def microseconds(stamps: pa.ChunkedArray) -> np.ndarray:
    """Arrow dates or timestamps as float64, which is exact until the year 2255; null is NaN."""
    stamps = stamps.cast(pa.timestamp("us", getattr(stamps.type, "tz", None)), safe=False)
    return stamps.cast(pa.int64()).cast(pa.float64(), safe=False).to_numpy()


def parse_dates(
    column: Column, text: pa.ChunkedArray, order: str | None, standard: bool = False
) -> tuple[np.ndarray, bool]:
    """Microseconds since 1970 UTC, and whether summer time was turned back to standard time.

    That is done where both occur, or with ``standard``. Dates with no zone are taken as they stand.
    """
    if (stamps := _strict_iso(text)) is not None:
        return stamps, standard
    if (stamps := _strict_iso(_from_twitter(text))) is not None:
        return stamps, standard
    column.refuse(mask(pc.equal(text, "")), "has no time", column.gap_fix)
    fix = "Write it as in 2024-01-31 14:05:00."
    column.refuse(~matching(text, DATE), "has {} for a time, among dates", fix)
    text, summer = zones.without_names(column, text)
    standard = standard or 0 < summer.sum() < len(summer)
    zoned = matching(text, ZONED)
    if zoned.any():
        column.refuse(
            ~zoned, "has the time {} with no time zone, while others have one", "Add its offset."
        )
    text = pc.replace_substring_regex(_year_first(column, text, order), YEAR_FIRST, r"\1-\2-\3")
    stamps = _strict_iso(text)
    if stamps is None:
        stamps = _lenient(text)
    column.refuse(np.isnan(stamps), "has {} for a time, which is not a valid date", fix)
    return (stamps - summer * 3.6e9 if standard else stamps), bool(standard)


def _strict_iso(text: pa.ChunkedArray) -> np.ndarray | None:
    for zone in (None, "UTC"):
        try:
            # A cast that fails is slow, so the first value is tried alone.
            text[:1].cast(pa.timestamp("us", zone))
            return microseconds(text.cast(pa.timestamp("us", zone)))
        except pa.ArrowInvalid:
            continue
    return None


def _from_twitter(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Rewrite Wed Jan 31 23:00:00 +0000 2024 for Arrow, which is many times quicker than pandas."""
    if not matching(text, TWITTER).all():
        return text
    month = month_numbers(pc.utf8_slice_codeunits(text, 4, 7))
    year = pc.utf8_slice_codeunits(text, 26, 30)
    rest = pc.replace_substring_regex(text, TWITTER, r"\2T\3\4")
    return join_text(year, "-", month, "-", rest)


def month_numbers(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """English names of months as 01 to 12; anything else stays."""
    found = pc.index_in(pc.utf8_lower(pc.utf8_slice_codeunits(text, 0, 3)), pa.array(MONTHS))
    return pc.coalesce(pc.utf8_lpad(pc.add(found, 1).cast(text.type), 2, "0"), text)


def _year_first(column: Column, text: pa.ChunkedArray, order: str | None) -> pa.ChunkedArray:
    """Rewrite 31/01/2024 and 1/31/24 as 2024-01-31."""
    parts = pc.extract_regex(text, YEAR_LAST)
    found = mask(parts.is_valid())
    if not found.any():
        return text
    first, mark, second, year = (pc.struct_field(parts, index) for index in range(4))
    if order not in ORDERS:
        day_first, month_first = (
            mask(pc.greater(part.cast(pa.int8()), 12)) for part in (first, second)
        )
        if day_first.any() or month_first.any():
            order = "dmy" if day_first.sum() >= month_first.sum() else "mdy"
        else:
            # Nobody who writes dates with dots puts the month first.
            order = "dmy"
            column.ask(
                mask(pc.and_(pc.not_equal(first, second), pc.not_equal(mark, "."))),
                "has the date {}, in which the day and the month could be either way round",
                "Give --dates dmy if the day comes first, or --dates mdy.",
            )
    day, month = (first, second) if order == "dmy" else (second, first)
    column.refuse(
        mask(pc.greater(month.cast(pa.int8()), 12)),
        f"has the date {{}}, which is not in the order {order}",
        "Write all dates in one order, and name it with --dates dmy or --dates mdy.",
    )
    year = pc.replace_substring_regex(year, r"^([0-6]\d)$", r"20\1")
    year = pc.replace_substring_regex(year, r"^(\d\d)$", r"19\1")
    clock = pc.replace_substring_regex(text, YEAR_LAST + ",?", "", max_replacements=1)
    month, day = pc.utf8_lpad(month, 2, "0"), pc.utf8_lpad(day, 2, "0")
    return pc.coalesce(join_text(year, "-", month, "-", day, clock), text)


def _lenient(text: pa.ChunkedArray) -> np.ndarray:
    """Parse each distinct value with pandas, trying its quick ways before its slow one."""
    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    codes, spellings = names.distinct(text)
    distinct = spellings.to_numpy(zero_copy_only=False)
    stamps = np.full(len(distinct), np.nan)
    with warnings.catch_warnings(action="ignore"):
        guess = guess_datetime_format(distinct[0]) or "ISO8601"
        # pandas would read 2024-13-01 as the 13th of January rather than fail.
        no_month = matching(spellings, r"^\d{4}-(1[3-9]|[2-9]\d)")
        for pattern in ("ISO8601", guess.replace("%Y-%d-%m", "%Y-%m-%d"), "mixed"):
            left = np.isnan(stamps) & ~no_month
            if left.any():
                parsed = pd.to_datetime(distinct[left], format=pattern, utc=True, errors="coerce")
                stamps[left] = microseconds(pa.chunked_array([pa.array(parsed)]))
    return stamps[codes]
