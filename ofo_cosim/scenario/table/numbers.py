"""Numbers with either decimal mark, thousands separators, and a unit after them; and true and false."""

import math
import re

from ofo_cosim.scenario.table.grid import Cell, Exact, Grid, TableError

TRUTHS = {
    word: float(value)
    for pair in [
        "false/true",
        "off/on",
        "no/yes",
        "falsch/wahr",
        "faux/vrai",
        "falso/verdadero",
        "onwaar/waar",
    ]
    for value, word in enumerate(pair.split("/"))
}
_SPACE = " \u00a0\u202f\u2009'’"
_NUMBER = {
    mark: re.compile(
        rf"'?(?P<sign>[-+−–]?)(?P<whole>[1-9]\d{{0,2}}(?:[{other}{_SPACE}]\d{{3}})+|\d*)"
        rf"(?:[{mark}](?P<fraction>\d*))?(?:(?:[eE]|[dD](?=[-+]))(?P<exponent>[-+−]?\d+))?"
        r"\s*(?P<unit>(?![xX] ?\d)(?:[^\W\d_]|[°%€$£]|(?<=\s)1/).*)?"
    )
    for mark, other in (".,", ",.")
}


def read_numbers(cells: list[Cell], grid: Grid, decimal: str | None) -> tuple[list[float], list[str]]:
    """The values of a column's cells, and the unit written after each."""
    mark = decimal or _decimal_mark(cells, grid)
    values, units = [], []
    for line, text in cells:
        number = _read(text, mark)
        if not text:
            raise TableError(line, "the row has no time. Fill it in, or remove the row.")
        if number is None:
            hint = f' with the decimal mark "{mark}"' if _marks(text) else ""
            raise TableError(line, f'"{text[:40]}" is not a number{hint}. Fix the cell or remove the row.')
        values.append(number[0])
        units.append(number[1])
    return values, units


def read_truths(cells: list[Cell]) -> list[float] | None:
    """1 and 0 for a column of true and false, or None for any other."""
    known = TRUTHS | {"0": 0.0, "1": 1.0}
    if all(cell.text.lower() in known for cell in cells):
        return [known[cell.text.lower()] for cell in cells]
    return None


def find_filler(values: list[float]) -> int | None:
    """The first value like -999 or 3.4e38, which loggers write for none, if it lies far from all the others."""
    fillers = {v for v in set(values) if abs(v) >= 1e30 or re.fullmatch(r"-?9{3,}\.[09]+", repr(v))}
    others = [value for value in values if value not in fillers]
    if not (fillers and others):
        return None
    low, high = min(others), max(others)
    room = max(high - low, abs(low) / 2, abs(high) / 2)
    return next((i for i, value in enumerate(values) if not low - room <= value <= high + room), None)


def is_value(text: str) -> bool:
    return text.lower() in TRUTHS or bool(_marks(text))


def _read(text: str, mark: str) -> tuple[float, str] | None:
    if isinstance(text, Exact):
        return (float(text), "") if math.isfinite(float(text)) else None
    match = _NUMBER[mark].fullmatch(text)
    if not match or not (match["whole"] or match["fraction"]):
        return None
    sign = "-" if match["sign"] not in "+" else ""
    whole = re.sub(r"\D", "", match["whole"])
    exponent = (match["exponent"] or "0").replace("−", "-")
    value = float(f"{sign}{whole}.{match['fraction'] or 0}e{exponent}")
    return (value, match["unit"] or "") if math.isfinite(value) else None


def _marks(text: str) -> list[str]:
    """The decimal marks under which `text` is a number."""
    return [mark for mark in ".," if _read(text, mark)]


def _decimal_mark(cells: list[Cell], grid: Grid) -> str:
    """The mark that the column's own numbers prove, or else those of the whole table."""
    doubtful = None
    for cell in cells:
        marks = _marks(cell.text)
        if len(marks) == 1:
            return marks[0]
        if marks and not doubtful and _read(cell.text, ".") != _read(cell.text, ","):
            doubtful = cell
    if doubtful is None:
        return "."
    proofs = {marks[0] for _, row in grid.rows[:1000] for text in row if len(marks := _marks(text)) == 1}
    if len(proofs) == 1:
        return proofs.pop()
    # Programs separate with commas where the mark is a point, and with semicolons where it is a comma.
    usual = {",": ".", " ": ".", ";": ","}.get(grid.separator)
    if usual and usual in doubtful.text and not proofs:
        return usual
    raise TableError(
        doubtful.line,
        f'"{doubtful.text}" may have a decimal mark or a thousands separator. '
        'Add decimal = "." or decimal = "," to the signal.',
    )
