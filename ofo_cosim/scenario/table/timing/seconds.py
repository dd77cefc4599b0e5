"""The time of each row, in seconds from the start of the run."""

import re
from fractions import Fraction

from ofo_cosim.scenario.file_options import FileOptions
from ofo_cosim.scenario.table.grid import Cell, Grid, TableError, Warn, words
from ofo_cosim.scenario.table.numbers import read_numbers
from ofo_cosim.scenario.table.timing.columns import Clock
from ofo_cosim.scenario.table.timing.names import TIME, named_part
from ofo_cosim.scenario.table.timing.timestamps import are_bare_clocks, is_timestamp, read_timestamps
from ofo_cosim.scenario.times import SECONDS_IN

_TOO_LONG = {"week", "weeks", "month", "months", "year", "years"}
_DATE_FORMS = {"dmy": r"dd\Wmm+\Wyy", "mdy": r"mm\Wdd\Wyy", "ymd": r"yy\Wmm\Wdd"}


def read_times(grid: Grid, clock: Clock, rows: list[int], options: FileOptions, warn: Warn) -> list[float]:
    """The times of `rows`. All rows count for the origin, so that the series of one table share it."""
    if is_timestamp(clock.cells[0].text):
        times = read_timestamps(clock.cells, rows, _told(grid, clock, options), warn, has_year=clock.has_year)
    else:
        every = _from_numbers(grid, clock.columns[0], clock.cells, options)
        times = [every[row] for row in rows]
    for seconds in clock.finer.values():
        times = [time + seconds[row] for time, row in zip(times, rows, strict=True)]
    return times


def _told(grid: Grid, clock: Clock, options: FileOptions) -> FileOptions:
    """The options, with what a header such as "Date (MM/DD/YYYY)" or "Time (hh:mm)" adds."""
    header = " ".join(unit.text for column in clock.columns for unit in grid.units(column)).lower()
    order = next((order for order, form in _DATE_FORMS.items() if re.search(form, header)), None)
    unit = "h" if "h:mm" in header else "min" if "mm:ss" in header else None
    return options.model_copy(
        update={"date_order": options.date_order or order, "time_unit": options.time_unit or unit}
    )


def _from_numbers(grid: Grid, column: int, cells: list[Cell], options: FileOptions) -> list[float]:
    if re.search(r"\d:\d", cells[0].text):
        raise TableError(
            cells[0].line, f'"{cells[0].text[:40]}" is not a timestamp. Write it as 2026-03-01 08:00:00.'
        )
    numbers, suffixes = read_numbers(cells, grid, options.decimal)
    unit = _unit(grid, column, options)
    if options.time_zone:
        raise TableError(None, "its times are numbers, which have no zone. Remove time_zone.")
    if isinstance(options.start, str):
        raise TableError(None, f'its times are numbers, so give start as one too, not as "{options.start}".')
    if not (unit or options.start or any(suffixes)) and 30_000 < numbers[0] < 80_000:
        raise TableError(
            cells[0].line,
            f'"{cells[0].text}" may be seconds, or a spreadsheet\'s date in days. '
            'Add time_unit = "s" or "d" to the signal, and start if the run begins there.',
        )
    if not (unit or any(suffixes)) and (other := _other_meaning([cell.text for cell in cells], numbers)):
        raise TableError(
            cells[-1].line, f'"{cells[-1].text}" may be {other}. If it is seconds, add time_unit = "s".'
        )
    start = (options.start or 0.0) * (unit or 1)
    times = []
    for cell, number, suffix in zip(cells, numbers, suffixes, strict=True):
        if suffix and suffix.lower() not in SECONDS_IN:
            raise TableError(cell.line, f'"{cell.text[:40]}" has no unit of time. Use ms, s, min, h or d.')
        if not (suffix or unit or number == 0) and any(suffixes):
            raise TableError(cell.line, f'"{cell.text}" lacks the unit that other times have. Add it.')
        seconds = SECONDS_IN[suffix.lower()] if suffix else unit or Fraction(1)
        times.append(number * seconds.numerator / seconds.denominator - start)
    return times


def _other_meaning(texts: list[str], numbers: list[float]) -> str:
    """What bare numbers look like, if not like seconds, and how to say so."""
    if are_bare_clocks(texts):
        return "a time of day. If so, write it as 08:30:00"
    if 1e12 < min(numbers) <= max(numbers) < 4e12:
        return 'milliseconds since 1970. If so, add time_unit = "ms"'
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-5]\d){0,3}", text) for text in texts):
        return "a date. If so, write it as 2026-03-01 08:00:00"
    minutes = [1440 * number for number in numbers]
    is_whole = all(abs(each - round(each)) < 1e-3 for each in minutes)
    if is_whole and max(numbers) <= 1 and min(numbers) > 0 and any(len(text) > 8 for text in texts):
        return 'a spreadsheet\'s time of day. If so, add time_unit = "d", and start'
    return ""


def _named_units(name: str) -> list[str]:
    """The units that the words of a name give: "time_min", "t/h", "Minutes elapsed", "Hour of day", "Stunde"."""
    name = re.sub(r"(?i)(?<![a-z])of[ _]?(the )?(day|week|month|year)", "", name)
    if part := named_part(name):
        return [part]
    said = words(name)
    return [w for w in said if w in _TOO_LONG or (w in SECONDS_IN and (len(w) > 2 or w == said[-1]))]


def _unit(grid: Grid, column: int, options: FileOptions) -> Fraction | None:
    """The unit that the signal or the table gives for bare times, if any."""
    name = grid.names[column]
    written, last = grid.units(column), words(name)[-1]
    named = _named_units(name)
    if len(named) > 1 and (written or options.time_unit):
        named = []  # the name alone would leave a doubt
    is_plain = options.time_column or last in {*TIME, "t", "stamp"}
    if not (named or written) and (not is_plain or last == "day"):
        named = [name if last == "day" else last]
    written += [Cell(grid.header_line, word) for word in named]
    known = {SECONDS_IN[cell.text.lower()]: cell for cell in written if cell.text.lower() in SECONDS_IN}
    if options.time_unit:
        known[SECONDS_IN[options.time_unit]] = Cell(0, options.time_unit)
    if len(known) > 1:
        first, second, *_ = known.values()
        raise TableError(first.line, f'the time is in "{first.text}" and in "{second.text}". Keep one unit.')
    if written and not known:
        line, text = written[-1]
        raise TableError(
            line, f'"{text}" is not a unit of time. Add time_unit = "ms", "s", "min", "h" or "d".'
        )
    return next(iter(known), None)
