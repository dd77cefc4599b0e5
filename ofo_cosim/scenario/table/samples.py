"""One series of a table, against time. Every column and row is accounted for, or named."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from ofo_cosim.errors import InputError
from ofo_cosim.scenario.file_options import FileOptions
from ofo_cosim.scenario.table.formats.delimited import read_delimited
from ofo_cosim.scenario.table.formats.modelica import is_modelica_table, read_modelica_table
from ofo_cosim.scenario.table.formats.workbook import read_workbook
from ofo_cosim.scenario.table.grid import Cell, Grid, TableError, Warn, matches
from ofo_cosim.scenario.table.numbers import find_filler, read_numbers, read_truths
from ofo_cosim.scenario.table.order import Order, Sample
from ofo_cosim.scenario.table.quality import bad_rows
from ofo_cosim.scenario.table.shape import check_widths, without_totals
from ofo_cosim.scenario.table.tags import find_series, refuse_mixed_series, unit_of
from ofo_cosim.scenario.table.timing.choice import own_times
from ofo_cosim.scenario.table.timing.columns import find_clock
from ofo_cosim.scenario.table.timing.seconds import read_times
from ofo_cosim.scenario.text import check_size, decode, read_bytes

MOST_TABLE_BYTES = 100_000_000


@dataclass(frozen=True)
class Samples:
    times: list[float]  # seconds from the start of the run, in order
    values: list[float]
    unit: str
    warnings: tuple[str, ...]


def read_samples(path: Path, column: str, options: FileOptions) -> Samples:
    keys = options.model_dump_json(include=set(FileOptions.model_fields))
    return _read(path, read_bytes(path, MOST_TABLE_BYTES), column, keys)


@lru_cache(maxsize=16)  # every case of a study reads the same tables
def _read(path: Path, content: bytes, column: str, keys: str) -> Samples:
    options = FileOptions.model_validate_json(keys)
    warnings: list[str] = []
    sheet = ""

    def warn(line: int, text: str) -> None:
        warnings.append(f"{path.name}{sheet}, line {line}: {text}")

    try:
        if content.startswith(b"PK\x03\x04"):
            check_size(path, content, MOST_TABLE_BYTES)
            name, grid = read_workbook(content, column, options.sheet)
            sheet = f', sheet "{name}"'
        elif is_modelica_table(text := decode(path, content, MOST_TABLE_BYTES, warnings.append)):
            grid = read_modelica_table(text, column, options)
        elif options.sheet is not None:
            raise TableError(
                None, "this is no workbook and no Modelica table, so it has no sheets. Remove sheet."
            )
        else:
            grid = read_delimited(text, column)
        times, values, unit = _series(grid, column, options, warn)
    except TableError as error:
        raise InputError(f"{path}{sheet}{error}") from error.__cause__
    return Samples(times, values, unit, tuple(dict.fromkeys(warnings)))


def _series(grid: Grid, name: str, options: FileOptions, warn: Warn) -> tuple[list[float], list[float], str]:
    grid = without_totals(grid, options.time_column, warn)
    check_widths(grid, warn)
    grid = _without_blanks(grid, name)
    series = find_series(grid, name, options.tag)
    refuse_mixed_series(grid, series, warn)
    clock = find_clock(grid, series.column, {series.column, series.tag_column}, options, warn)

    cells = grid.cells(series.column)
    filled = [row for row in series.rows if cells[row].text]
    if not filled:
        raise TableError(grid.header_line, f'the column "{name}" is empty. Fill it, or choose another.')
    if gaps := [cells[row].line for row in series.rows if not cells[row].text]:
        warn(gaps[0], f'no value for "{name}", so the row is skipped ({len(gaps)} in all).')
    bad = bad_rows(grid, series.column, filled, options, warn)
    rows = [row for row in filled if row not in bad]
    if not rows:
        raise TableError(
            grid.header_line, f'no value of "{name}" is good. Set quality_column = "" to use them all.'
        )

    # Skipped rows keep their place in time: one of them may be the first pass of an hour that repeats.
    times = dict(zip(series.rows, read_times(grid, clock, series.rows, options, warn), strict=True))
    for line, text in (clock.cells[row] for row in rows if math.isnan(times[row])):
        raise TableError(
            line, f'"{text}" does not exist in {options.time_zone}, whose clocks skip it. Check time_zone.'
        )
    values, unit = _values([cells[row] for row in rows], grid, series.column, options)
    if (index := find_filler(values)) is not None:
        line, text = cells[rows[index]]
        warn(line, f'"{text}" may stand for a missing value, but is used as it is. If so, empty such cells.')
    samples = [Sample(times[row], value, row) for row, value in zip(rows, values, strict=True)]
    samples = Order(grid, clock, series.column, linear=options.interpolation == "linear").sorted(
        samples, warn
    )
    return [s.time for s in samples], [s.value for s in samples], unit_of(grid, series) or unit


def _without_blanks(grid: Grid, name: str) -> Grid:
    """Drop the rows below the end of a series that has times of its own, beside longer ones."""
    found = matches(grid.names, name)
    if len(found) != 1 or not (own := own_times(grid, found[0])):
        return grid
    columns = [grid.texts(index) for index in (*own, *found)]
    end = max((row for row, texts in enumerate(zip(*columns, strict=True)) if any(texts)), default=0)
    return replace(grid, rows=grid.rows[: end + 1])


def _values(cells: list[Cell], grid: Grid, index: int, options: FileOptions) -> tuple[list[float], str]:
    unit = next((unit.text for unit in grid.units(index)), "")
    if truths := read_truths(cells):
        return truths, unit
    values, suffixes = read_numbers(cells, grid, options.decimal)
    for (line, text), suffix in zip(cells, suffixes, strict=True):
        if suffix in ("%", "k", "M"):
            raise TableError(line, f'"{text}" may be scaled by its "{suffix}" or not. Write a plain number.')
        if suffix != suffixes[0]:
            raise TableError(
                line, f'"{text[:40]}" has another unit than "{cells[0].text[:40]}". Use one unit.'
            )
    return values, suffixes[0] or unit
