"""The text of a starting scenario. Whatever comes from the FMU stays inside a TOML string or a comment."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ofo_cosim.plant import Variable
from ofo_cosim.plant.fmi.description import Description
from ofo_cosim.plant.whole_budget import USUAL
from ofo_cosim.scenario.overrides import as_toml

STEPS = 50
MOST_LISTED = 20  # parameters, or states that stand in for outputs
LONGEST_COMMENT = 160
LINE = 110


@dataclass(frozen=True)
class Draft:
    """What goes into a starting scenario."""

    name: str
    plant: dict[str, object]  # the keys of [plant] that name the model
    description: Description
    interval: float
    why_interval: str = ""
    is_guess: bool = False  # whether the settling time is unknown
    restless: Sequence[str] = ()  # the keys of outputs that do not settle


def render(draft: Draft) -> str:
    """The scenario. It runs once a line with the objective has been added at its end."""
    description = draft.description
    taken = {"time"}
    inputs = [(_key(variable, taken), variable) for variable in movable_inputs(description)]
    outputs = [(_key(variable, taken), variable) for variable in likely_outputs(description)]
    lines = [
        _comment(
            f"A starting scenario for {description.name}, from {description.tool or 'an unnamed tool'}."
        ),
        *[_comment(description.text)] * bool(description.text),
        "# Settle each line marked DECIDE, and then try it with `ofo-cosim check` and `ofo-cosim run`.",
        "",
        f"name = {as_toml(draft.name)}",
        "",
        "[plant]",
        *(f"{key} = {as_toml(value)}" for key, value in draft.plant.items()),
        "",
        "[plant.parameters]  # The FMU's own values. Remove the # from those that you change.",
        *_settings(description.with_causality("parameter", "structuralParameter")),
        "",
        "[plant.disturbances]  # Inputs that the controller does not move: each a number, or a signal's name.",
        *["# DECIDE: an input may act only while one of these switches is true."]
        * _has_switch_off(description),
        *_settings([variable for variable in description.with_causality("input") if not variable.is_real]),
        "",
        "[time]",
        *map(_comment, textwrap.wrap(f"Seconds between moves. {draft.why_interval}", LINE)),
        f"interval = {draft.interval!r}",
        f"steps = {STEPS}",
        f"budget = {USUAL:g}  # Seconds of processor time after which a step test or a check gives up.",
        '# warmup = "settle"  # Let the plant settle at the start inputs, or run for a time, before the loop closes.',
        '# start = "180 d"  # The FMU\'s own clock at the start, as for a season of the weather inside it.',
        "",
        "[inputs]  # DECIDE: move those that the controller may not use to [plant.disturbances].",
        "# Add max_move to limit an input's change in one interval.",
        *(_input(key, variable) for key, variable in inputs),
        "",
        "[outputs]  # DECIDE: keep those that are measured on site, and give them the min and max to be kept.",
        "# Add tolerance to a limit that may be crossed a little, and delay and period to an analyser.",
        *_outputs(draft, outputs),
        "",
        "[signals]  # Setpoints, prices and disturbances over time. A min or a max may name one.",
        '# setpoint = { steps = [[0, 1.0], ["5 min", 1.5]] }',
        "",
        "# [controller]",
        '# filter_time = "10 min"  # Raise it for a calmer loop.',
        "# learn = true  # Correct the gain from the measurements, when it comes from a twin or a matrix.",
        "",
        "[validation]",
        "baselines = true  # Compare the run with the inputs held at their start, and with the best steady state.",
        '# after = "1 h"  # Count the KPIs from this time, to leave out the start-up.',
        "",
        "[problem]  # DECIDE: the objective, to minimize or maximize, over inputs, outputs and signals.",
        f'# subject_to = ["{inputs[0][0]} <= 1"]',
        f'# minimize = "({outputs[0][0]} - 1)^2"',
    ]
    return "\n".join(lines) + "\n"


def movable_inputs(description: Description) -> list[Variable]:
    """The real inputs. An FMU that has none can still be steered by its tunable parameters."""
    inputs = [variable for variable in description.with_causality("input") if variable.is_real]
    tunable = [
        variable
        for variable in description.with_causality("parameter")
        if variable.is_real and variable.is_movable
    ]
    return inputs or tunable[:MOST_LISTED]


def likely_outputs(description: Description) -> list[Variable]:
    """The real outputs. Where none is declared: states, or else whatever the FMU calculates."""
    outputs = [variable for variable in description.with_causality("output") if variable.is_real]
    others = [
        v
        for v in description.with_causality("local", "output")
        if v.is_number and v.variability != "constant"
    ]
    return outputs or (description.states or others)[:MOST_LISTED]


def _has_switch_off(description: Description) -> bool:
    return any(v.type == "Boolean" and not v.start for v in description.with_causality("input"))


def _input(key: str, variable: Variable) -> str:
    start = variable.start or 0.0
    inside = min(
        max(start, variable.min if variable.min is not None else start),
        variable.max if variable.max is not None else float("inf"),
    )
    open_keys = ["start"] * (not start or inside != start)
    open_keys += [name for name, limit in (("min", variable.min), ("max", variable.max)) if limit is None]
    decide = f"DECIDE: {', '.join(open_keys)}. " if open_keys else ""
    return _entry(key, variable, {"start": inside}, decide)


def _outputs(draft: Draft, outputs: Sequence[tuple[str, Variable]]) -> Iterator[str]:
    if outputs[0][1].causality != "output":
        yield "# The FMU declares no outputs, so these are some of its inner variables. Any of them can be an output."
    for key, variable in outputs:
        decide = "DECIDE: it does not settle, so remove it or stabilise it. " * (key in draft.restless)
        yield _entry(key, variable, {}, decide)
    listed = {variable.key for _, variable in outputs}
    if stepwise := [v.name for v in draft.description.with_causality("output") if v.key not in listed]:
        yield _comment(f"Left out, since they are not real numbers: {', '.join(stepwise)}")


def _entry(key: str, variable: Variable, first: dict[str, float], decide: str) -> str:
    fields: dict[str, object] = {"variable": variable.name} if key != variable.name else {}
    fields |= first | {"min": variable.min, "max": variable.max}
    table = ", ".join(f"{name} = {as_toml(value)}" for name, value in fields.items() if value is not None)
    line = f"{_quoted(key)} = {{ {table} }}" if table else f"{_quoted(key)} = {{}}"
    return _annotated(line, decide + _meaning(variable))


def _settings(variables: Sequence[Variable]) -> Iterator[str]:
    shown = [variable for variable in variables if variable.is_number and variable.start is not None]
    shown.sort(key=lambda variable: variable.name.startswith("_"))  # a tool's own options come last
    for variable in shown[:MOST_LISTED]:
        value = variable.start or 0.0
        typed = value if variable.is_real else bool(value) if variable.type == "Boolean" else round(value)
        item = next((name for name, number in variable.items.items() if number == typed), typed)
        yield _annotated(f"# {_quoted(variable.name)} = {as_toml(item)}", _meaning(variable))
    if more := len(variables) - len(shown[:MOST_LISTED]):
        yield f"# There are {more} more."


def _meaning(variable: Variable) -> str:
    return f"[{variable.unit}] " * bool(variable.unit) + variable.description


def _annotated(line: str, remark: str) -> str:
    return f"{line}  {_comment(remark)}" if remark.strip() else line


def _comment(text: str) -> str:
    """One line, whatever line breaks or control characters the text holds."""
    line = " ".join("".join(character if character.isprintable() else " " for character in text).split())
    return f"# {line[:LONGEST_COMMENT]}" + "..." * (len(line) > LONGEST_COMMENT)


def _quoted(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else as_toml(key)


def _key(variable: Variable, taken: set[str]) -> str:
    """A name for use in expressions: "tank.h[2]" becomes tank_h_2."""
    base = (
        variable.name
        if re.fullmatch(r"\w+", variable.name)
        else re.sub(r"\W+", "_", variable.name).strip("_")
    )
    base = base if re.match(r"[^\W\d]", base) else f"x{base}"
    key, number = base, 1
    while key in taken:
        number += 1
        key = f"{base}_{number}"
    taken.add(key)
    return key
