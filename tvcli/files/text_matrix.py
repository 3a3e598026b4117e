"""A table of numbers as editors, spreadsheets and programs save it."""

from __future__ import annotations

import csv
import json
import math
import re
from typing import NamedTuple

import numpy as np

from tvcli.files.input import InputFile

_LARGEST_TEXT = 64 << 20
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u201c": '"', "\u201d": '"'}
    | dict.fromkeys("\ufeff\u200b\x1a", "")
    | {chr(code + 0xFEE0): chr(code) for code in range(33, 127)}  # full-width forms
)
_COMMENT = re.compile(r"(?:^|(?<=\s))(?:#(?![A-Z/]+[!?0]|N/A|#)|%|//).*")  # but not a cell's #DIV/0!
_DECIMAL = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][+-]?\d+)?"
_NUMBER = re.compile(rf"([+-]?(?:{_DECIMAL}|nan|inf|infinity))(?:/([1-9]\d*))?( ?%)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234: a thousand and more, or one and a bit
_ROW_TITLES = ("row", "rows", "id", "index", "n", "no", "no.", "nr", "#", "y", "i", "x", "unnamed: 0", "...1")
_COORDINATES = (
    {"x", "y"},
    {"row", "col"},
    {"row", "column"},
    {"var1", "var2", "value"},
    {"var1", "var2", "freq"},
)


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(source: InputFile, notices: list[str] | None = None) -> np.ndarray:
    """Read the numbers as a matrix, without titles and comments. Anything doubtful is refused.

    `notices` is told of any numbers that were dropped as labels.
    """
    lines = _lines(source)
    numeric = [text for _, text in lines if _looks_numeric(text)]
    if not numeric:
        raise source.refusal("it holds no rows of numbers; give a picture, .npy, .mat or a table of numbers")
    separator = _separator(numeric)
    titles, rows = _body(source, [_Row(line, _cells(text, separator)) for line, text in lines])
    # The lines in which only the first cell is quoted.
    quoted = {line for line, text in lines if re.match(r"""\s*"[^"]*"[^"]*$""", text)}
    whole = rows
    titles, rows = _without_labels(titles, rows, all(row.line in quoted for row in rows))
    if notices is not None:
        notices += _dropped_labels(whole, rows)
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise source.refusal(
                f"line {row.line} has {len(row.cells)} numbers, not {len(rows[0].cells)}; make the rows equally long"
            )
    if not rows[0].cells:
        raise source.refusal(
            f"line {rows[0].line} cannot be split into numbers; use one separator throughout"
        )
    _check_marks(source, rows, separator)
    matrix = np.array([[_value(source, row.line, cell) for cell in row.cells] for row in rows])
    _check_is_matrix(source, titles, matrix)
    return matrix


def _lines(source: InputFile) -> list[tuple[int, str]]:
    """Split the text into numbered lines, without comments, brackets and blank lines."""
    if source.size > _LARGEST_TEXT:
        raise source.refusal("it is too large for a table of numbers; save the kernel as .npy or TIFF")
    content = source.read()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise source.refusal("it is a workbook or an archive; export the kernel as CSV or .npy")
    # JSON's rule tells the forms of Unicode apart. A statistical guess garbles the minus signs of short tables.
    lines, decoded = [], content.decode(json.detect_encoding(content), "replace")
    for line, text in enumerate(re.split(r"\r*\n|\r", decoded.translate(_LOOKALIKES)), 1):
        text = _COMMENT.sub("", text)
        text = re.sub(r"\[,(\d+)\]", r"V\1", re.sub(r"^\s*\[(\d+),\]", r"row\1", text))  # R's labels
        bracketed = "[" in text or "]" in text
        if bracketed:  # pasted from Python, JSON or MATLAB, where one line may hold many rows
            text = re.sub(r"^\s*\w+\s*=\s*(?=\[)", "", text)
        for part in re.split(r"\]\s*,?\s*\[|;", text) if bracketed else [text]:
            part = re.sub(r"[\[\]]", " ", part).strip(" ,") if bracketed else part
            if part.strip(' \t,;|"'):
                lines.append((line, part))
    return lines


def _looks_numeric(text: str) -> bool:
    words = re.findall(r"""[^\s,;|"']+""", text)
    words = words[len(words) > 1 and not _NUMBER.fullmatch(words[0]) :]  # a row may have a name
    return 2 * sum(bool(_NUMBER.fullmatch(word)) for word in words) > len(words)


def _separator(lines: list[str]) -> str | None:
    """Guess the separator of cells. None means runs of blanks."""
    text = "\n".join(re.sub(r'"[^"]*"', "0", line).strip(" ").rstrip(";") for line in lines)
    for separator in ";|":
        if separator in text:
            return separator
    blanks_between_numbers = re.search(r"[\d.%][ \t]+[-+.\d]", text)
    if "," in text and not blanks_between_numbers:
        # One comma a line, and nothing but zero before it or an exponent after it: a column of decimals.
        column = all(
            re.fullmatch(r"-?0(,\d+)?|-?\d,\d+[eE][+-]?\d+", line.strip()) for line in text.split("\n")
        )
        return None if column and re.search(r",\d\d", text) else ","
    return "\t" if "\t" in text and not re.search(r"[\d.%] +[-+.\d]", text) else None


def _cells(text: str, separator: str | None) -> list[str]:
    text = text.rstrip(" ;")
    cells = (
        next(csv.reader([text], delimiter=separator, skipinitialspace=True)) if separator else text.split()
    )
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _body(source: InputFile, rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """Find the table's rows and the line of titles above it. Drop notes below and empty columns to the left."""

    def numbers(row: _Row) -> int:
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in row.cells)

    def is_data(row: _Row) -> bool:
        """Accept a row of mostly numbers, or a full-width row with typos, which is refused later by its line."""
        filled = [cell for cell in row.cells if cell]
        garbled = len(row.cells) == width and any(re.match(r"[-+.]?\d", cell) for cell in filled[:1])
        return 2 * numbers(row) > len(filled) or garbled or (len(row.cells) == width and numbers(row) > 1)

    width = len(max(rows, key=numbers).cells)
    data = [index for index, row in enumerate(rows) if is_data(row)]
    if not data:
        line = max(rows, key=lambda row: _looks_numeric(" ".join(row.cells))).line
        raise source.refusal(f"line {line} cannot be split into numbers; use one separator throughout")
    titles, rows = rows[data[0] - 1].cells if data[0] else [], rows[data[0] : data[-1] + 1]
    while all(row.cells and not row.cells[0] for row in rows):
        titles, rows = titles[1:], [_Row(row.line, row.cells[1:]) for row in rows]
    return titles, rows


def _counts(cells: list[str]) -> bool:
    """Tell whether the cells count up from 0 or from 1."""
    return any(cells == [str(first + index) for index in range(len(cells))] for first in (0, 1))


def _without_labels(titles: list[str], rows: list[_Row], quoted: bool) -> tuple[list[str], list[_Row]]:
    """Drop the row and column labels that R, pandas and spreadsheets add."""
    width = len(rows[-1].cells)
    if len(rows) < 2 or width < 2 or not all(row.cells for row in rows):
        return titles, rows
    heading, below = rows[0].cells, [row.cells[0] for row in rows[1:]]
    fractions = any(re.search(r"[.,]\d*[1-9]", cell) for row in rows[1:] for cell in row.cells)
    cornered = (
        len(heading) == width and not _NUMBER.fullmatch(heading[0]) and all(map(_NUMBER.fullmatch, below))
    )
    blank_corner = not heading[0] and not (len(titles) == width and all(titles))  # under a title it is a gap
    if (
        (cornered and (blank_corner or _counts(heading[1:])) and all(below))
        or (len(heading) == width - 1 and _counts(heading) and _counts(below))
        or (len(heading) == width > 2 and _counts(heading) and fractions and (heading[0] == "0" or width > 3))
    ):
        titles, rows = heading, rows[1:]
    first = [row.cells[0] for row in rows]
    named = len(set(first)) == len(first) and all(
        re.match(r"[^\W\d]", cell) and not _NUMBER.fullmatch(cell) for cell in first
    )
    untitled = len(titles) == width and (not titles[0] or (cornered and titles is heading))
    numbered = _counts(first) and (
        quoted
        or (len(titles) == width - 1 > 1 and (titles is heading or titles[0] in ("V1", "X1")))
        or (len(titles) == width and titles[0].lower() in _ROW_TITLES and not _is_long(titles))
    )
    if named or untitled or numbered:
        return titles[len(titles) == width :], [_Row(row.line, row.cells[1:]) for row in rows]
    return titles, rows


def _dropped_labels(whole: list[_Row], kept: list[_Row]) -> list[str]:
    """Name the first row and column if they were dropped, since they may have been the kernel's."""
    dropped = [f"its first row (line {whole[0].line})"] * (len(kept) < len(whole))
    if len(kept[-1].cells) < len(whole[-1].cells) and any(_NUMBER.fullmatch(row.cells[0]) for row in whole):
        dropped.append("its first column")
    notice = f"{' and '.join(dropped)} seemed to hold labels, so {len(kept[-1].cells)}x{len(kept)} numbers were used"
    return [f"{notice}; to keep them all, save the kernel as .npy"] * bool(dropped)


def _is_long(titles: list[str]) -> bool:
    return len(titles) in (3, 4, 5) and any(
        pair <= {title.lower() for title in titles} for pair in _COORDINATES
    )


def _check_is_matrix(source: InputFile, titles: list[str], matrix: np.ndarray) -> None:
    """Refuse a list of coordinates and values, and a first column that may only count the rows."""
    height, width = matrix.shape
    listed = False
    if width in (3, 4) and height >= 2 ** (width - 1):
        for places in (matrix[:, :-1], matrix[:, 1:]):
            sides = [len(np.unique(column)) for column in places.T]
            gridded = min(sides) > 1 and math.prod(sides) == height
            sparse = height > 2 * width and (places % 1 == 0).all() and (matrix % 1 != 0).any()
            listed |= bool((gridded or sparse) and len(np.unique(places, axis=0)) == height)
    if listed or _is_long(titles):
        raise source.refusal(
            "it lists coordinates and values, not a matrix; pivot it so that each row of the kernel is a line"
        )
    first, rest = matrix[:, 0], matrix[:, 1:]
    counting = height > 2 and (np.diff(first) == 1).all() and first[0] in (0, 1, -(height // 2))
    if counting and (width in (2, height + 1) or (rest % 1 != 0).any()):
        raise source.refusal(
            "its first column looks like row numbers; delete it, or save the kernel as .npy if it belongs"
        )


def _check_marks(source: InputFile, rows: list[_Row], separator: str | None) -> None:
    """Refuse a table in which a comma or a point might be grouping thousands."""
    marked = {
        mark: [
            (row.line, cell) for row in rows for cell in row.cells if mark in cell and _NUMBER.fullmatch(cell)
        ]
        for mark in ".,"
    }
    for mark, other in (".,", ",."):
        doubtful = [(line, cell) for line, cell in marked[mark] if _GROUPED.fullmatch(cell)]
        if not doubtful or len(doubtful) < len(marked[mark]):
            continue
        whole = any(cell.isdigit() and int(cell) for row in rows for cell in row.cells)
        if marked[other] or (whole and (mark == "," or separator == ";")):
            line, cell = doubtful[0]
            raise source.refusal(
                f"line {line}: {cell} may have a thousands separator or a decimal mark; "
                "save the numbers without grouping, or with another number of decimals"
            )


def _value(source: InputFile, line: int, cell: str) -> float:
    match = _NUMBER.fullmatch(cell)
    if not match:
        what = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
        raise source.refusal(f"line {line}: {what}; correct it")
    number, divisor, percent = match.groups()
    value = (
        float(number.lower().replace(",", ".").replace("d", "e"))
        / float(divisor or 1)
        / (100 if percent else 1)
    )
    if not math.isfinite(value):
        raise source.refusal(f"the kernel has a non-finite value (line {line}); replace it with a number")
    return value
