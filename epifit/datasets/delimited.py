"""Rows of CSV, TSV and their relatives."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, groupby, islice

from epifit.base.errors import InputError
from epifit.datasets.sheet import NumberedRow, Sheet, build_sheet

_DELIMITERS = "\t;|,"  # in order of preference: a comma may also be a decimal mark
_END = "\0"


def read_delimited(text: str, hints: frozenset[str]) -> Sheet:
    if "\r" in text:
        text = re.sub(r"\r\r?\n?", lambda end: "\n" * (1 + (end[0] == "\r\r")), text)
    declared = re.match(r'"?sep=(.)"?\n', text, re.I)
    delimiter = declared[1] if declared and declared[1] in _DELIMITERS else _find_delimiter(text)
    sheet = build_sheet(_rows(text, delimiter), hints, not text.rstrip(" ").endswith("\n"))
    sheet.delimiter = delimiter
    return sheet


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]+\n?|\n", text))


def _find_delimiter(text: str) -> str:
    """The one that splits the longest run of lines into the same number of cells."""
    sample = list(islice((line for line in _lines(text[:1_000_000]) if line.strip()), 200))

    def longest_run(delimiter: str) -> int:
        widths = (re.sub(r'"[^"]*"', "", line).count(delimiter) for line in sample)
        return max((len(list(run)) for width, run in groupby(widths) if width), default=0)

    best = max(_DELIMITERS, key=longest_run)
    return best if longest_run(best) >= min(2, len(sample)) or not longest_run(" ") else " "


def _rows(text: str, delimiter: str) -> Iterator[NumberedRow]:
    # An unclosed quote swallows the end mark, which is how it is noticed.
    reader = csv.reader(chain(_lines(text), [_END]), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if reader.line_num > line and _swallowed_rows(cells, delimiter):
                break
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"line {line} has an unclosed quote or a cell of over 100,000 characters. Correct it."
        ) from None
    raise InputError(
        f"line {line} opens a quote and does not close it. Close it; or, if the file is cut "
        "short there, download or save it again."
    )


def _swallowed_rows(cells: list[str], delimiter: str) -> bool:
    row_inside = re.compile(rf"\n[^\n]*?\d{re.escape(delimiter)}\d")
    return cells[-1].endswith(_END) or any(row_inside.search(cell) for cell in cells)
