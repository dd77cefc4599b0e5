"""Columns that say which values are good."""

import re
from collections.abc import Collection

from ofo_cosim.scenario.file_options import FileOptions
from ofo_cosim.scenario.table.grid import Grid, TableError, Warn, fold, listed, words
from ofo_cosim.scenario.table.numbers import TRUTHS

_QUALITY = {"quality", "qual", "qc", "qualität", "qualitaet", "qualité", "calidad", "kwaliteit"}
_QUALITY |= {"integrity", "dataintegrity"}
_MAYBE_QUALITY = {"status", "flag", "flags"}  # also of a pump or an alarm
_GOOD_IF_TRUE = {"good", "valid", "validity", "ok"}
_BAD_IF_TRUE = {"bad", "invalid", "questionable", "suspect"}
_DOUBTFUL = {"confidence", "error", "fault"}  # also a measurement, or a state of the plant
_KINDS = _QUALITY | _MAYBE_QUALITY | _GOOD_IF_TRUE | _BAD_IF_TRUE
_FILLERS = {"is", "data", "value", "opc", "code", "id", "text"}
_GOOD = re.compile(r"(good|gut\b|ok\b|valid\b)")
_BAD = re.compile(
    r"(bad|uncertain|questionable|suspect|doubtful|invalid|not ?(ok|good|valid|connected)|nok\b|schlecht|stale"
    r"|missing|no ?data|error|fault|(comm |sensor )?fail|i/o timeout)"
)
_OPC_GOOD = range(192, 256)  # OPC DA sets the top two bits of its quality byte for a good value


def names_quality(name: str, labels: Collection[str] = ()) -> bool:
    """Whether a column may tell the quality of some value, by its name or by all of its labels."""
    said = [fold(label) for label in labels if label]
    return _subject(name) is not None or (bool(said) and all(_GOOD.match(s) or _BAD.match(s) for s in said))


def bad_rows(grid: Grid, column: int, rows: list[int], options: FileOptions, warn: Warn) -> set[int]:
    """Those of `rows` whose value in `column` is marked as bad."""
    if options.quality_column is None:
        judges = _quality_columns(grid, column)
        if not judges:
            _warn_of_unread_marks(grid, column, rows, warn)
    else:
        judges = [grid.find(options.quality_column)] if options.quality_column else []
    if options.good is not None and len(judges) != 1:
        raise TableError(
            grid.header_line,
            f"good needs one column of quality. Set quality_column to one of {listed(grid.names)}.",
        )
    bad: set[int] = set()
    for judge in judges:
        texts = grid.texts(judge)
        labels = _bad_labels(grid, judge, list(dict.fromkeys(texts)), options, warn)
        if marked := [row for row in rows if texts[row] in labels]:
            cause = (
                f'"{grid.names[judge]}" is {listed(list(dict.fromkeys(texts[row] for row in marked))[:5])}'
            )
            if len(marked) == len(rows):
                raise TableError(
                    grid.rows[marked[0]][0],
                    f'{cause} in every row, so no value is good. Set good, or quality_column = "" to use them all.',
                )
            warn(grid.rows[marked[0]][0], f"{cause}, so the row is skipped ({len(marked)} in all).")
            bad.update(marked)
    return bad


def _subject(name: str) -> list[str] | None:
    """The words of what a column of quality speaks of: ["r"] for "r_quality", none for "Quality.1"."""
    said = words(re.sub(r"\.\d+$", "", name))
    if not _KINDS.intersection(said):
        return None
    return [word for word in said if word not in _KINDS | _FILLERS]


def _quality_columns(grid: Grid, column: int) -> list[int]:
    own = [word for word in words(grid.names[column]) if word not in _KINDS | _FILLERS]
    subjects = {i: _subject(name) for i, name in enumerate(grid.names) if i != column}
    if own and (named := [i for i, subject in subjects.items() if subject == own]):
        return named
    known = [words(name) for name in grid.names]
    general = [
        i
        for i, subject in subjects.items()
        if subject == []
        or (
            subject not in known
            and re.match("good|bad", fold(grid.first(i)))
            and names_quality("", set(grid.texts(i)))
        )
    ]
    spelt = [re.sub(r"[\W\d_]", "", fold(grid.names[i])) for i in general]
    if len(set(spelt)) == len(spelt):
        return general
    # Each value has a column of quality: after it, if the table ends with one.
    step = 1 if general[-1] == len(grid.names) - 1 or column < general[0] else -1
    beside = []
    while (column := column + step) in general:
        beside.append(column)
    return beside


def _warn_of_unread_marks(grid: Grid, column: int, rows: list[int], warn: Warn) -> None:
    """Name a column that looks like one of quality, though its name does not settle that."""
    for index, name in enumerate(grid.names):
        is_named = set(words(name)) - _FILLERS <= _DOUBTFUL and bool(_DOUBTFUL.intersection(words(name)))
        if index == column or _subject(name) or not (is_named or names_quality("", [grid.first(index)])):
            continue
        texts = grid.texts(index)
        labels = list(dict.fromkeys(texts[row] for row in rows))
        are_codes = is_named and len(labels) < 6 and not any(re.search(r"\d[.,]\d", t) for t in labels)
        if len(labels) > 1 and (are_codes or names_quality("", labels)):
            warn(
                grid.header_line,
                f'the column "{name}" may mark bad values, with {listed(labels[:8])}, but all rows are used. '
                f'Set quality_column = "{name}" if it does, or quality_column = "" if not.',
            )


def _bad_labels(grid: Grid, judge: int, labels: list[str], options: FileOptions, warn: Warn) -> set[str]:
    if options.good is not None:
        return {label for label in labels if _plain(label) not in map(_plain, options.good)}
    name = grid.names[judge]
    kinds, plain = set(words(name)), {label: _plain(label) for label in labels if label}
    is_sure = bool(kinds & _KINDS - _MAYBE_QUALITY) or options.quality_column is not None
    if kinds & (_GOOD_IF_TRUE | _BAD_IF_TRUE) and set(plain.values()) <= {"0", "1"}:
        return {label for label, text in plain.items() if text == ("1" if kinds & _BAD_IF_TRUE else "0")}
    if kinds & _QUALITY and all(fold(label) in TRUTHS for label in plain):
        return {label for label, text in plain.items() if text == "0"}
    codes = {label: int(text) for label, text in plain.items() if re.fullmatch("[0-9]{1,3}", text)}
    if len(codes) == len(plain) and _OPC_GOOD[0] in codes.values() and max(codes.values()) <= _OPC_GOOD[-1]:
        return {label for label, code in codes.items() if code not in _OPC_GOOD}

    bad = {label for label, text in plain.items() if _BAD.match(text)}
    good = {label for label, text in plain.items() if _GOOD.match(text)}
    unknown = [label for label in plain if label not in bad | good]
    if is_sure and good:
        return bad.union(unknown)
    is_measured = any(
        re.fullmatch(r"-?\d*[.,]\d+", text) for text in plain.values()
    )  # such as steam's quality
    if unknown and not is_measured and len(set(labels) - bad) > 1:
        doubt = (
            f'the column "{name}" may mark bad values, but its marks are not known: {listed(unknown[:8])}. '
            'List the good ones, as in good = ["A", 0], or set quality_column = "" if it does not.'
        )
        if is_sure:
            raise TableError(grid.header_line, doubt)
        warn(grid.header_line, f"{doubt} Their rows are used.")
    return bad


def _plain(label: str) -> str:
    """One spelling for "TRUE", "1" and "1.0"."""
    text = fold(label).strip("{}")
    return f"{TRUTHS[text]:g}" if text in TRUTHS else re.sub(r"(?<=\d)[.,]0+$", "", text)
