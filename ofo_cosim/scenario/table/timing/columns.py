"""How the columns of a date, an hour and so on join into one time for each row."""

import re
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

from ofo_cosim.scenario.file_options import FileOptions
from ofo_cosim.scenario.table.grid import Cell, Grid, TableError, Warn, listed, words
from ofo_cosim.scenario.table.numbers import is_value, read_numbers
from ofo_cosim.scenario.table.timing.choice import main_column, own_times
from ofo_cosim.scenario.table.timing.names import DATE, START, about_time, names_time, part_of_time
from ofo_cosim.scenario.table.timing.ranges import is_time, range_starts
from ofo_cosim.scenario.table.timing.timestamps import are_bare_clocks, date_alone, is_clock
from ofo_cosim.scenario.times import SECONDS_IN


@dataclass(frozen=True)
class Clock:
    """The time of each row: a timestamp, or a number to which those of `finer` columns add."""

    columns: list[int]  # all that it is made of, the main one first
    cells: list[Cell]
    finer: dict[int, list[float]] = field(default_factory=dict)  # in seconds
    has_year: bool = True


def find_clock(
    grid: Grid, value_column: int, taken: set[int | None], options: FileOptions, warn: Warn
) -> Clock:
    others = [index for index in range(len(grid.names)) if index not in taken]
    named = grid.find(options.time_column) if options.time_column else None
    if (own := own_times(grid, value_column)) and named in (None, *own):
        rivals = [index for index in others if index not in own and about_time(grid, index)]
        begins = {grid.first(index) for index in own}
        if options.start is None and any(is_time(at := grid.first(i)) and at not in begins for i in rivals):
            warn(
                grid.header_line,
                f'"{grid.names[value_column]}" has times of its own, which count from its own first row. '
                "Add start, so that all series count from the same time.",
            )
        others = own
    parts: dict[str, int] = {}
    for index in others:
        if part := part_of_time(grid, index):
            parts.setdefault(part, index)
    dates = _dates(grid, others, parts, named)
    daily = dates is not None and not _repeats(dates.cells)
    main = (
        named
        if named is not None
        else main_column(grid, others, value_column, dates.columns if dates else [], daily=daily)
    )
    cells = _cells(grid, main)

    if dates and main in dates.columns:
        clocks = [i for i in others if is_clock(_start_of(grid.first(i)))]
        clocks = [i for i in clocks if names_time(grid.names[i]) or not daily]
        if len(clocks) == 1:
            return _joined(dates, clocks, _cells(grid, clocks[0]))
        if "hour" in parts and (not daily or {"hours", "hr"}.isdisjoint(words(grid.names[parts["hour"]]))):
            return _with_hours(grid, dates, parts, options, warn)
        return dates
    if dates and not options.time_unit and are_bare_clocks([cell.text for cell in cells]):
        cells = [Cell(line, ":".join(re.findall(r"\d\d", text))) for line, text in cells]
    if dates and is_clock(cells[0].text):
        return _joined(dates, [main], cells)
    if dates and not is_time(cells[0].text):
        units = {options.time_unit or "", words(grid.names[main])[-1], *(u.text for u in grid.units(main))}
        known = {SECONDS_IN[unit.lower()] for unit in units if unit.lower() in SECONDS_IN}
        in_hours = main == parts.get("hour") or known == {3600}
        if in_hours and not _rises(read_numbers(cells, grid, options.decimal)[0]):
            return _with_hours(grid, dates, parts | {"hour": main}, options, warn)
        if not (known or in_hours):
            warn(
                grid.header_line,
                f'the dates in "{grid.names[dates.columns[0]]}" are not used, and "{grid.names[main]}" counts '
                'as seconds. Add time_unit = "s" if that is right, or "h" if it is the hour of the day.',
            )
    if is_time(cells[0].text):
        parts = {part: index for part, index in parts.items() if part in ("second", "millisecond")}
    elif main not in parts.values() and options.time_unit != "d":
        parts = {}
    finer = _finer(grid, cells, {part: index for part, index in parts.items() if index != main}, options)
    return Clock([main, *finer], cells, finer)


def _dates(grid: Grid, others: list[int], parts: dict[str, int], named: int | None) -> Clock | None:
    """The date of each row, from one column or from three. A date holds for the empty cells below it."""
    found = {}
    for index in others:
        is_named = bool(DATE & set(words(grid.names[index])))
        first = grid.first(index)
        if date_alone(first) or (is_named and re.fullmatch(r"[12]\d{7}", first)):
            texts = list(accumulate(grid.texts(index), _or_above))
            days = {text: date_alone(re.sub(r"^(\d{8})$", r"\1T0000", text)) for text in set(texts)}
            # Timestamps that all fall on midnight are dates too. What is no time at all is refused later.
            if not any(day is None and is_time(text) for text, day in days.items()):
                found[index] = [
                    Cell(line, days[t] or t) for (line, _), t in zip(grid.rows, texts, strict=True)
                ]
    if len(found) > 1:
        preferred = (
            [i for i in found if i == named]
            or [i for i in found if START & set(words(grid.names[i]))]
            or [i for i in found if names_time(grid.names[i])]
        )
        is_alike = all(cells == found[min(found)] for cells in found.values())
        if not (is_alike or len(preferred) == 1 or named is not None):
            raise TableError(
                grid.header_line,
                "cannot tell which column is the date. Add time_column, with one of "
                f"{listed([grid.names[i] for i in found])}.",
            )
        found = {index: found[index] for index in (preferred or list(found))[:1]}
    for index, cells in found.items():
        return Clock([index], cells)
    if not {"month", "day"} <= parts.keys():
        return None
    columns = [parts[part] for part in ("year", "month", "day") if part in parts]
    fields = [["2000"] * len(grid.rows)] * (3 - len(columns)) + [grid.texts(index) for index in columns]
    cells = [Cell(line, "-".join(date)) for (line, _), *date in zip(grid.rows, *fields, strict=True)]
    return Clock(columns, cells, has_year="year" in parts) if is_time(cells[0].text) else None


def _with_hours(grid: Grid, dates: Clock, parts: dict[str, int], options: FileOptions, warn: Warn) -> Clock:
    column = parts["hour"]
    cells, name = _cells(grid, column), grid.names[column]
    if is_clock(cells[0].text):
        return _joined(dates, [column], cells)
    hours = read_numbers(cells, grid, options.decimal)[0]
    for cell, hour in zip(cells, hours, strict=True):
        if not 0 <= hour <= 24:
            raise TableError(
                cell.line,
                f'"{cell.text}" in "{name}" is no hour of a day. If the hours count on from the start, set '
                f'time_column = "{name}". If the clocks changed, export timestamps in UTC.',
            )
    if {"he", "ending", "end"} & set(words(name)) and min(hours) >= 1:
        hours = [hour - 1 for hour in hours]  # the hour that ends then is a range
    elif options.start is not None and min(hours) >= 1 and max(hours) == 24:
        warn(
            grid.header_line,
            f'"{name}" counts to 24, and hour 1 is taken as 01:00. If it begins at 00:00, call the column '
            '"hour ending".',
        )
    below = {part: index for part, index in parts.items() if part != "hour"}
    finer = _finer(grid, cells, below, options, always=all(hour.is_integer() for hour in hours))
    clocks = []
    for cell, hour, *more in zip(cells, hours, *finer.values(), strict=True):
        minutes, seconds = divmod(round(3600 * hour + sum(more), 3), 60)
        clocks.append(
            Cell(
                cell.line,
                f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(":00.000"),
            )
        )
    return _joined(dates, [column, *finer], clocks)


def _finer(
    grid: Grid, cells: list[Cell], parts: dict[str, int], options: FileOptions, *, always: bool = False
) -> dict[int, list[float]]:
    """The seconds that columns of hours, minutes and so on add: `always`, or where they tell rows apart."""
    finer: dict[int, list[float]] = {}
    keys: list[tuple[str, ...]] = [(cell.text,) for cell in cells]
    for part, most in (("hour", 24), ("minute", 60), ("second", 60), ("millisecond", 1000)):
        if part not in parts or not all(map(is_value, texts := grid.texts(parts[part]))):
            continue
        longer = [(*key, text) for key, text in zip(keys, texts, strict=True)]
        if always or len(set(longer)) > len(set(keys)):
            numbers = read_numbers(grid.cells(parts[part]), grid, options.decimal)[0]
            if 0 <= min(numbers) <= max(numbers) <= most:
                finer[parts[part]] = [float(number * SECONDS_IN[part]) for number in numbers]
                keys = longer
    return finer


def _joined(dates: Clock, columns: list[int], clocks: list[Cell]) -> Clock:
    cells = [Cell(c.line, f"{day.text} {c.text}".strip()) for day, c in zip(dates.cells, clocks, strict=True)]
    return Clock([*dates.columns, *columns], cells, has_year=dates.has_year)


def _cells(grid: Grid, column: int) -> list[Cell]:
    return range_starts(grid.cells(column))


def _start_of(text: str) -> str:
    return range_starts([Cell(0, text)])[0].text


def _or_above(above: str, text: str) -> str:
    return text or above


def _repeats(cells: list[Cell]) -> bool:
    return len({cell.text for cell in cells}) < len(cells)


def _rises(numbers: list[float]) -> bool:
    return all(earlier < later for earlier, later in pairwise(numbers)) or max(numbers) > 25
