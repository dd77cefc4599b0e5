"""Text whose cells stand between separators."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from ofo_cosim.scenario.table.formats.layout import (
    COMMENT_MARK,
    ROWS_TO_SEARCH,
    any_header,
    build_grid,
    first_data,
    has_values,
    named_header,
    no_header,
    trimmed,
)
from ofo_cosim.scenario.table.grid import Grid, Row, TableError
from ofo_cosim.scenario.table.timing.timestamps import is_timestamp

_SEPARATORS = "\t;,| "
_NAME_WITH_UNIT = re.compile(r"[^\s,;\[(]+(?:\s*(?:\[[^\]]*\]|\([^)]*\)))?|\[[^\]]*\]|\([^)]*\)")


def read_delimited(text: str, column: str) -> Grid:
    """Find the table that has `column`, or else any table, which may have it as a tag."""
    declared = re.match(r'"?sep=(.)"?\n', text)  # Excel's own hint
    tops = {
        separator: list(islice(_rows(text, separator, strict=False), ROWS_TO_SEARCH))
        for separator in (declared[1] if declared else _SEPARATORS)
    }
    found = [(separator, named_header(top, column)) for separator, top in tops.items()]
    found += [(separator, any_header(top)) for separator, top in tops.items()]
    headers = [(separator, header) for separator, header in found if header]
    if not headers:
        raise no_header(column)
    # Spaces split any sentence, and may split the header alone: the right separator splits the data too.
    separator, header = max(headers, key=lambda each: _fit(tops[each[0]], *each))
    grid = build_grid(
        separator, tops[separator], header, _rows(text, separator, strict=True, after=header[0])
    )
    return _rejoined(grid)


def _fit(top: list[Row], separator: str, header: Row) -> tuple[bool, bool]:
    """Whether the first row of data is split well, and whether the header is all names."""
    data = (first_data(top, header) or (0, []))[1]
    unsplit = r"\d[;|\t]|[^\d\s],\S|,[^\d\s]|,.*," if separator == " " else r"\d[;|\t]"
    return len(data) > 1 and not any(re.search(unsplit, cell) for cell in data), not has_values(header[1])


def _rejoined(grid: Grid) -> Grid:
    """Put together what the separator has split: a name and its unit, or a date and its time of day."""
    names, rows, width = grid.names, grid.rows, max(len(row) for _, row in grid.rows)
    if len(names) > width and not names[0]:
        names = names[1:]  # the mark of a comment, in a cell of its own
    if len(names) > width or grid.separator == " ":
        names = _with_units(names, grid.separator)
    if grid.separator == " " and width > len(names):
        rows = [(line, _with_clocks(row, len(names))) for line, row in rows]
    return replace(grid, names=names, rows=rows)


def _with_units(cells: list[str], separator: str) -> list[str]:
    names = cells[:1]
    for cell in cells[1:]:
        if sum(map(names[-1].count, "[(")) > sum(map(names[-1].count, "])")):
            names[-1] += separator + cell
        elif cell.startswith(("[", "(")) and not names[-1].endswith(("]", ")")):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def _with_clocks(row: list[str], width: int) -> list[str]:
    row = list(row)
    for index in range(len(row) - 1, 0, -1):
        is_clock = ":" in row[index] or row[index].upper() in ("AM", "PM")
        if len(row) > width and is_clock and is_timestamp(f"{row[index - 1]} {row[index]}"):
            row[index - 1 : index + 1] = [f"{row[index - 1]} {row[index]}"]
    return row


def _rows(text: str, separator: str, *, strict: bool, after: int = 0) -> Iterator[Row]:
    """The rows below line `after` that are not empty."""
    lines: Iterator[str] = islice(io.StringIO(text), after, None)
    if separator == " ":
        lines = (line.replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
    line = after + 1
    try:
        for row in reader:
            if strict and reader.line_num + after > line and separator in "".join(row).partition("\n")[2]:
                raise TableError(line, "a quote is not closed, so it swallows the rows below. Close it.")
            cells = [cell.strip().strip("\0\u200b\ufeff") for cell in row]
            if any(cells):
                yield line, _uncut(trimmed(cells) if separator == " " else cells, separator)
            line = after + reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise TableError(line, f"not CSV ({error}). Look for a quote that is not closed.") from None


def _uncut(cells: list[str], separator: str) -> list[str]:
    """A comment with its mark on its first cell. NumPy writes any header over any separator."""
    mark = COMMENT_MARK.match(cells[0])
    if not mark or (len(cells) > 1 and separator != " "):
        return cells
    if separator == " " and not any("," in cell or ";" in cell for cell in cells):
        names = [name for name in (cells[0][mark.end() :], *cells[1:]) if name]
    else:
        names = _NAME_WITH_UNIT.findall(" ".join(cells)[mark.end() :][:10_000])
    return [f"# {names[0]}", *names[1:]] if names else ["# "]
