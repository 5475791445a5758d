"""A column of raw values, each of which can be traced to its place in the source."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from multic.errors import InputError
from multic.formats.bad_rows import RowError

# Says where in the source an entry came from, such as "line 12". It may be slow.
Locate = Callable[[int], str]


@dataclass(frozen=True)
class Column:
    """Values as the source had them, with a way to find each one's place for a message.

    Attributes:
        values: text, or whatever type the source stored.
        locate: where an entry came from.
        title: the column's name in the source, if it had one.
        semicolons: whether semicolons separated the fields, which suggests decimal commas.
        gap_fix: what to do about a missing value.
        built: whether the values were joined from several columns. Those are never split as lists.
        row_of: maps the indices of entries to the numbers by which bad rows are left out.
    """

    values: pa.ChunkedArray
    locate: Locate
    title: str = ""
    semicolons: bool = False
    gap_fix: str = "Fill it in or remove the row."
    built: bool = False
    row_of: Callable[[np.ndarray], np.ndarray] = np.asarray

    def refuse(self, bad: np.ndarray, problem: str, fix: str = "Correct or remove it.") -> None:
        """Raise for the entries in the mask ``bad``; ``{}`` in ``problem`` is an entry's value."""
        if not bad.any():
            return
        entries = np.flatnonzero(bad)
        examples = (self._fault(int(entry), problem) for entry in entries)
        first, rows = next(examples), np.unique(self.row_of(entries))
        more = f" ({len(entries) - 1:,} more like it)" if len(entries) > 1 else ""
        # The cause is the same for all the entries, so it names no value.
        cause = re.sub(r"(?<=has )\{\}|(?<=is )\{\}", "a wrong value", problem)
        cause = re.sub(r" \{\},?", "", cause)
        raise RowError(f"{first}{more}. {fix}", cause, chain([first], examples), len(rows), rows)

    def ask(self, unclear: np.ndarray, problem: str, fix: str) -> None:
        """Like ``refuse``, for values that are valid but ambiguous, and so are never skipped."""
        try:
            self.refuse(unclear, problem, fix)
        except RowError as error:
            raise InputError(str(error)) from None

    def _fault(self, entry: int, problem: str) -> str:
        try:
            value = self.values[entry].as_py()
        except (OverflowError, ValueError):  # a date that Python cannot hold
            value = self.values[entry].cast(pa.string())
        return f"{self.locate(entry)} {problem.format(shown('' if value is None else str(value)))}"

    def take(self, rows: np.ndarray) -> Column:
        """The entries at ``rows``, which still know where they came from."""
        locate, row_of = self.locate, self.row_of
        return replace(
            self,
            values=self.values.take(rows),
            locate=lambda entry: locate(int(rows[entry])),
            row_of=lambda entries: row_of(rows[entries]),
        )

    def sample(self, count: int = 101) -> Column:
        """Up to ``count`` entries, evenly spaced through the column."""
        size = len(self.values)
        return self.take(np.linspace(0, size - 1, min(size, count)).astype(int))


def shown(text: str, width: int = 60) -> str:
    """A user's text, short and with no control characters, for a message."""
    return repr(text if len(text) <= width else text[: width - 3] + "...")


def strings(values: list[str]) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(values, pa.large_string())])


def mask(values: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """An Arrow mask as a NumPy one; null counts as false."""
    return np.asarray(values.fill_null(False), dtype=bool)


def matching(text: pa.Array | pa.ChunkedArray, pattern: str) -> np.ndarray:
    return mask(pc.match_substring_regex(text, pattern))


def join_text(*parts: pa.ChunkedArray | str) -> pa.ChunkedArray:
    """Columns of large strings and fixed pieces of text, joined entry by entry."""
    pieces = (pa.scalar(p, pa.large_string()) if isinstance(p, str) else p for p in (*parts, ""))
    return pc.binary_join_element_wise(*pieces)
