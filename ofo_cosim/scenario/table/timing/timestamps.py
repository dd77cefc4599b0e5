"""Dates and clock times, as seconds from the start of the run."""

import re
from datetime import UTC, date, datetime
from functools import lru_cache
from itertools import pairwise
from zoneinfo import ZoneInfo

from ofo_cosim.scenario.file_options import FileOptions
from ofo_cosim.scenario.table.grid import Cell, TableError, Warn
from ofo_cosim.scenario.table.timing.calendar import (
    Moment,
    check_clock_changes,
    in_one_year,
    in_utc,
    passes,
    seconds_between,
    typical_year_seam,
)

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
# Hours ahead of UTC.
_ZONES = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3}
_ZONES |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "Z": 0, "UTC": 0, "GMT": 0}
_STAMP = re.compile(
    r"(?P<date>\w{1,9}[-/. ]+\w{1,9}(?:[-/.]|,? +)\d{1,4}(?![\d:]))?,?[ T]*"
    r"(?:(?P<hour>\d{1,6}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?\s*(?P<half>[AP]M)?"
    rf"\s*\(?(?P<zone>{'|'.join(_ZONES)}|[-+]\d\d(?::?\d\d)?)?\)?)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[:T](\d\d)(\d\d)(\d\d)?")  # 20260301T0800
_EPOCH = date(1970, 1, 1)


def _parse(text: str) -> re.Match[str] | None:
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00"))
    return _STAMP.fullmatch(text)


def is_timestamp(text: str) -> bool:
    match = _parse(text)
    # "1.000.000" and "1 h 30" have the shape of a date too.
    return bool(match and (match["hour"] or any(_day(match["date"] or "", order) for order in _orders(None))))


def is_clock(text: str) -> bool:
    """Whether it is a time of day with no date."""
    match = _parse(text)
    return bool(match and match["hour"] and not match["date"])


def are_bare_clocks(texts: list[str]) -> bool:
    """Whether all are like 0830, 083000 or 08.30, and some have the leading zero that a number would lack."""
    is_even = len(set(map(len, texts))) == 1
    return is_even and min(texts) < "1" and all(re.fullmatch(r"[0-2]\d(\.?[0-5]\d){1,2}", t) for t in texts)


def date_alone(text: str) -> str | None:
    """The date of a timestamp that has no time of day but midnight."""
    match = _parse(text)
    return match["date"] if match and is_timestamp(text) and not _clock(match) else None


def read_timestamps(
    cells: list[Cell], rows: list[int], options: FileOptions, warn: Warn, *, has_year: bool = True
) -> list[float]:
    """For each of `rows`, the seconds from `options.start`, or else from the earliest of all cells."""
    stamps = [_match(cell) for cell in cells]
    sample = stamps[0]
    for cell, stamp in zip(cells, stamps, strict=True):
        if bool(stamp["zone"]) != bool(sample["zone"]) or bool(stamp["date"]) != bool(sample["date"]):
            raise TableError(
                cell.line, f'"{cell.text}" has another form than "{cells[0].text}". Use one form.'
            )
    clocks = [_clock(stamp) for stamp in stamps]
    if not sample["date"]:
        if not (sample["second"] or sample["half"] or options.time_unit == "h"):
            if options.time_unit != "min":
                raise TableError(
                    cells[0].line,
                    f'"{cells[0].text}" may be hours:minutes or minutes:seconds. '
                    'Add time_unit = "h" or time_unit = "min" to the signal.',
                )
            clocks = [clock / 60 for clock in clocks]
        origin = _start(options.start, sample, None) or (0, min(clocks))
        return [seconds_between(origin, (0, clocks[row])) for row in rows]

    zone = None if sample["zone"] else options.time_zone
    start = _start(options.start, sample, zone)
    own = [cells[row] for row in rows]

    def elapsed(days: list[int]) -> list[float]:
        origin, seam = start, typical_year_seam([days[row] for row in rows])
        if seam is not None:
            warn(
                own[seam].line,
                f'the year jumps at "{own[seam].text}", so the table is read as a typical year: '
                "its months follow on, whatever their years.",
            )
        moments = [(days[row], clocks[row]) for row in rows]
        every = list(zip(days, clocks, strict=True))
        if is_typical := seam is not None or not has_year:
            if zone not in (None, "UTC"):
                raise TableError(None, "a typical year has no change of the clocks. Remove time_zone.")
            days, start_day = in_one_year([day for day, _ in moments], start and start[0])
            every = moments = [(day, clock) for day, (_, clock) in zip(days, moments, strict=True)]
            origin = (start_day, start[1]) if start and start_day else None
        earliest = min(every, key=lambda moment: 86400 * moment[0] + moment[1])
        if not (sample["zone"] or is_typical or zone == "UTC"):
            check_clock_changes(moments, own, zone, warn)
        if zone:
            moments, earliest = in_utc(moments, zone), passes(earliest, zone)[0]
        return [seconds_between(origin or earliest, moment) for moment in moments]

    readings = [elapsed(days) for days in _days(cells, stamps, options.date_order)]
    if any(reading != readings[0] for reading in readings[1:]):
        cell = next((c for c, s in zip(cells, stamps, strict=True) if s["date"] != sample["date"]), cells[0])
        raise TableError(
            cell.line,
            f'in "{cell.text}" the day could come first or not. '
            'Add date_order = "dmy", "mdy" or "ymd" to the signal.',
        )
    return readings[0]


def _match(cell: Cell) -> re.Match[str]:
    match = _parse(cell.text)
    most_hours = 12 if match and match["half"] else 24 if match and match["date"] else 10**6
    if not (cell.text and match) or int(match["hour"] or 0) > most_hours:
        raise TableError(
            cell.line, f'"{cell.text[:40]}" is not a timestamp. Write it as 2026-03-01 08:00:00.'
        )
    return match


def _clock(stamp: re.Match[str]) -> float:
    """Seconds since the date's midnight, in UTC if the stamp has a zone."""
    hour = int(stamp["hour"] or 0)
    if stamp["half"]:
        hour = hour % 12 + 12 * (stamp["half"].upper() == "PM")
    seconds = 3600 * hour + 60 * int(stamp["minute"] or 0) + float((stamp["second"] or "0").replace(",", "."))
    if zone := re.fullmatch(r"([-+])(\d\d):?(\d\d)?", stamp["zone"] or ""):
        seconds -= int(f"{zone[1]}1") * (3600 * int(zone[2]) + 60 * int(zone[3] or 0))
    return seconds - 3600 * _ZONES.get((stamp["zone"] or "").upper(), 0)


def _orders(date_order: str | None) -> tuple[str, ...]:
    return (date_order,) if date_order else ("ymd", "dmy", "mdy")


def _days(cells: list[Cell], stamps: list[re.Match[str]], date_order: str | None) -> list[list[int]]:
    """Each row's day number, under every order of day, month and year that fits all rows."""
    readings, longest = [], 0
    for order in _orders(date_order):
        days = [_day(stamp["date"], order, told=bool(date_order)) for stamp in stamps]
        fitting = [day.toordinal() for day in days if day]
        if len(fitting) == len(days):
            readings.append(fitting)
        else:
            longest = max(longest, days.index(None))
    if readings and not date_order:
        # A short year comes last, unless the table would then leap by years where it could go by days.
        days = [_day(stamp["date"], "ymd", told=True) for stamp in stamps]
        fitting = [day.toordinal() for day in days if day]
        if len(fitting) == len(days) and _longest_step(fitting) <= 31 < 300 < min(
            map(_longest_step, readings)
        ):
            readings.append(fitting)
    if not readings:
        line, text = cells[longest]
        raise TableError(
            line, f'"{text}" is not a date in the order of the other rows. Write it as 2026-03-01.'
        )
    return readings


def _longest_step(days: list[int]) -> int:
    return max((abs(later - earlier) for earlier, later in pairwise(days)), default=0)


@lru_cache(maxsize=4096)
def _day(text: str, order: str, *, told: bool = False) -> date | None:
    parts = re.findall(r"[^\W_]+", text.lower())
    if len(parts) != 3:
        return None
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if not told and (("." in text and order == "mdy") or (order == "ymd" and len(year) != 4)):
        return None  # nobody writes 03.01.2026 month first, and a short year comes last
    names = _MONTHS.split()
    try:
        number = names.index(month[:3]) + 1 if month[:3] in names else int(month)
        found = date(int(year) + 2000 * (len(year) == 2), number, int(day))
    except ValueError:
        return None
    return found if len(year) in (2, 4) and date.min.year < found.year < date.max.year else None


def _start(start: float | str | None, sample: re.Match[str], zone: str | None) -> Moment | None:
    if start is None:
        return None
    stamp = _parse(str(start))
    if stamp and stamp["hour"] and stamp["second"] and not (stamp["date"] or sample["date"]):
        return 0, _clock(stamp)
    try:
        moment = datetime.fromisoformat(str(start))
    except ValueError:
        moment = None
    if moment is None or not sample["date"] or not (zone or bool(moment.tzinfo) == bool(sample["zone"])):
        form = "2026-03-01 08:00:00" if sample["date"] else "08:00:00"
        form += "+01:00" if sample["zone"] else ""
        raise TableError(None, f'start = "{start}" does not fit the table\'s times. Write it as "{form}".')
    days, seconds = divmod(
        moment.replace(tzinfo=moment.tzinfo or (ZoneInfo(zone) if zone else UTC)).timestamp(), 86400
    )
    return int(days) + _EPOCH.toordinal(), round(seconds, 6)
