"""Which of a table's columns give the time of a series."""

import re

from ofo_cosim.scenario.table.grid import Grid, TableError, listed, words
from ofo_cosim.scenario.table.timing.names import DATE, START, TIME, about_time
from ofo_cosim.scenario.table.timing.ranges import is_time
from ofo_cosim.scenario.times import SECONDS_IN

_TIME_WORDS = {*TIME, *DATE, "stamp"}


def own_times(grid: Grid, value_column: int) -> list[int]:
    """The columns of time of this series alone, in a table that gives each series its own. Else none."""
    timed = [
        index
        for index, name in enumerate(grid.names)
        if index != value_column and (about_time(grid, index) or _TIME_WORDS.intersection(words(name)))
    ]
    own = words(re.sub(r"(?i)(?<=\S)[ _]value ?y?$", "", grid.names[value_column]))
    named = [i for i in timed if [word for word in words(grid.names[i]) if word not in _TIME_WORDS] == own]
    bare = [re.sub(r"\.\d+$", "", grid.names[index]) for index in timed]  # pandas numbers names that repeat
    if named or len(set(bare)) == len(bare) or (timed[0] > 0 and timed[-1] == len(grid.names) - 1):
        return named
    run = [index for index in timed if index < value_column][-1:]
    while run and run[0] - 1 in timed:
        run.insert(0, run[0] - 1)
    return run


def main_column(grid: Grid, others: list[int], value_column: int, dates: list[int], *, daily: bool) -> int:
    """The one column that is the time, or the time of day. `daily` says that no two rows share a date."""
    said = {index: words(grid.names[index]) for index in others}
    own = [index for index in own_times(grid, value_column) if TIME.intersection(said.get(index, ()))]
    rest = [index for index in others if index not in dates]
    stamped = [index for index in rest if is_time(grid.first(index))]
    timed = [index for index in rest if said[index][0] in TIME or index in own]
    # T, T_in and t_out are temperatures or the like, unless nothing else could be the time.
    leading = [
        i for i in others[:1] if said[i][0] == "t" or (len(said[i][0]) > 2 and said[i][0] in SECONDS_IN)
    ]
    candidates = timed or stamped or dates[:1] or leading
    if daily and stamped and (not timed or said[dates[0]][0] in TIME):
        candidates = [dates[0], *candidates]  # the dates would do by themselves
    if len(candidates) > 1:
        candidates = [index for index in candidates if START.intersection(said[index])] or candidates
    # A second column of timestamps, between another series and this one, may be this one's own.
    before = value_column - 1
    is_apart = before in stamped and candidates[-1] < before - 1 and not about_time(grid, before - 1)
    if is_apart and len(set(times := grid.texts(before))) > 1 and times != grid.texts(candidates[0]):
        candidates = [*candidates, before]
    if len(candidates) != 1:
        names = listed([grid.names[index] for index in candidates or others])
        raise TableError(
            grid.header_line, f"cannot tell which column is the time. Add time_column, with one of {names}."
        )
    return candidates[0]
