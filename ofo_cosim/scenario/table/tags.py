"""Tables of tag, time and value, in which the rows of several series are mixed."""

import re
from itertools import pairwise
from typing import NamedTuple

from ofo_cosim.errors import suggest
from ofo_cosim.scenario.table.grid import Grid, TableError, Warn, listed, matches, words
from ofo_cosim.scenario.table.numbers import is_value
from ofo_cosim.scenario.table.quality import names_quality
from ofo_cosim.scenario.table.timing.names import about_time

_TAG = re.compile(
    r"(tag|point|datapoint|variable|var|signal|sensor|channel|series|metric|messstelle|item)s?"
    r"(name|id|index|path|no)?"
)
_MAYBE_TAG = re.compile(
    r"name|.*(id|parameter|field|measurement|entity|device|meter|station|site|location|node|zone|area|region)"
    r"(name|code)?"
)
_VALUE = {"value", "val", "reading", "wert", "messwert", "valeur", "valor", "waarde"}
_UNIT = {"unit", "units", "uom", "engunits", "einheit"}


class Series(NamedTuple):
    column: int  # of its values
    rows: list[int]
    tag_column: int | None = None


def find_series(grid: Grid, name: str, tag: str | None) -> Series:
    """The column called `name`, or else the values in the rows that have `name` as their tag."""
    if tag is None and matches(grid.names, name):
        return Series(grid.find(name), list(range(len(grid.rows))))
    tag_column, rows = _rows_of(grid, name if tag is None else tag, as_column=tag is None)
    if tag is not None and name != tag:
        return Series(grid.find(name), rows, tag_column)
    others = [i for i in range(len(grid.names)) if i != tag_column and not about_time(grid, i)]
    others = [i for i in others if not names_quality(grid.names[i])]
    named = [i for i in others if _VALUE & set(words(grid.names[i]))]
    numeric = [i for i in others if grid.names[i] and any(map(is_value, _at(grid, i, rows[:100])))]
    if len(found := named or numeric) != 1:
        raise TableError(
            grid.header_line,
            f'cannot tell which column has the values of the tag "{name}". Set tag = "{name}", and column to '
            f"one of {listed([grid.names[i] for i in found or others])}.",
        )
    return Series(found[0], rows, tag_column)


def unit_of(grid: Grid, series: Series) -> str:
    """The unit that a column gives: to a tag, or to the values just before it."""
    for column, name in enumerate(grid.names):
        is_beside = column == series.column + 1 and not is_value(grid.first(column))
        if (is_beside or series.tag_column not in (None, column)) and "".join(words(name)) in _UNIT:
            units = list(dict.fromkeys(filter(None, _at(grid, column, series.rows))))
            if len(units) > 1:
                raise TableError(
                    grid.header_line, f'"{name}" gives one series {listed(units)}. Use one unit.'
                )
            return "".join(units)
    return ""


def refuse_mixed_series(grid: Grid, series: Series, warn: Warn) -> None:
    """Refuse rows that another column says are of several series. Warn where it only looks so."""
    is_anonymous = series.tag_column is None and "".join(words(grid.names[series.column])) in _VALUE
    for column, name in enumerate(grid.names):
        said, is_text = words(name), _is_text(grid, column)
        can_label = is_text or said[-1] == "id" or said[0] == "tag"  # else "sensor" may be a measurement
        is_named = can_label and bool(_TAG.fullmatch("".join(said)))
        is_likely = can_label and bool(_MAYBE_TAG.fullmatch("".join(said)))
        if column in (series.column, series.tag_column) or not (is_named or is_text or is_likely):
            continue
        labels = _at(grid, column, series.rows)
        tags = list(dict.fromkeys(labels))
        if len(tags) < 2 or "" in tags or about_time(grid, column) or names_quality(name, tags):
            continue
        changes = sum(earlier != later for earlier, later in pairwise(labels))
        is_mixed = changes >= len(tags)  # some label comes back after another
        takes_turns = is_mixed and changes > len(labels) / 2
        fault = f'the column "{name}" has the tags {listed(tags)}'
        if (
            (is_named and series.tag_column is None)
            or (is_mixed and is_likely)
            or (takes_turns and is_anonymous)
        ):
            fix = (
                "Export only one of them."
                if series.tag_column is not None
                else f'Choose one with {"column" if is_anonymous else "tag"} = "{tags[0]}".'
            )
            raise TableError(grid.header_line, f"{fault}, so the rows are of several series. {fix}")
        if takes_turns:
            warn(
                grid.header_line,
                f'the labels in "{name}" take turns, but all rows are read as one series. '
                f'If they are tags, choose one with tag = "{tags[0]}".',
            )


def _rows_of(grid: Grid, tag: str, *, as_column: bool) -> tuple[int, list[int]]:
    named = [i for i, name in enumerate(grid.names) if _TAG.fullmatch("".join(words(name)))]
    texts = [i for i in range(len(grid.names)) if _is_text(grid, i) and not about_time(grid, i)]
    likely = [i for i, name in enumerate(grid.names) if _MAYBE_TAG.fullmatch("".join(words(name)))]
    known: list[str] = []
    for column in dict.fromkeys([*named, *likely, *texts]):
        labels = grid.texts(column)
        tags = list(dict.fromkeys(labels))
        if len(found := [tags[index] for index in matches(tags, tag)]) > 1:
            raise TableError(grid.header_line, f'"{tag}" may be any of {listed(found)}. Write it exactly.')
        if found:
            return column, [row for row, label in enumerate(labels) if label == found[0]]
        if not known and (column in (*named, *likely) or not as_column):
            known = tags
    if not known and as_column:
        grid.find(tag)  # raises, with the names of the columns
    what = "column or tag" if as_column else "tag"
    raise TableError(
        grid.header_line,
        f'no {what} "{tag}".{suggest(tag, [*known[:1000], *grid.names])} The columns: {listed(grid.names)}. '
        f"The tags: {listed(known) or 'none'}.",
    )


def _is_text(grid: Grid, column: int) -> bool:
    """Whether it starts with a label. One such as 10FIC101 would pass for a number with a unit."""
    first = grid.first(column)
    return bool(first) and (not is_value(first) or bool(re.match(r"\d+[^\W\deE]+[-_]?\d{2}", first)))


def _at(grid: Grid, column: int, rows: list[int]) -> list[str]:
    texts = grid.texts(column)
    return [texts[row] for row in rows]
