"""A target: some cases, and a measure of their outcomes. And those of `auto` on the process plants."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.cases import NEAR, VARIANTS, Case, Outcome, count
from benchmarks.process import SCENARIOS

Verdict = tuple[str, bool]  # what was measured, and whether that meets the target


class Target(NamedTuple):
    label: str
    goal: str
    cases: Sequence[Case]
    measure: Callable[[list[Outcome]], Verdict]


def print_targets(targets: Iterable[Target], outcomes: dict[str, Outcome | None]) -> None:
    """A row for each target whose cases were all run."""
    print("| Case | Target | Measured | Met |\n|---|---|---|---|")
    for target in targets:
        if all(case.name in outcomes for case in target.cases):
            runs = [outcome for case in target.cases if (outcome := outcomes[case.name])]
            text, met = target.measure(runs) if len(runs) == len(target.cases) else ("a run failed", False)
            print(f"| {target.label} | {target.goal} | {text} | {'yes' if met else '**no**'} |")


def named(*names: str) -> list[Case]:
    return [VARIANTS[name] for name in names]


def _within(moves: int, output: str = "", low: float = -np.inf, high: float = np.inf) -> Callable:
    """At the optimum within `moves`, with an output between `low` and `high` all the way."""

    def measure(runs: list[Outcome]) -> Verdict:
        most = max(run.moves for run in runs)
        text = f"{count(most)} moves" if most < np.inf else "does not get there"
        if not output:
            return text, most <= moves
        path = np.concatenate([run.path[output] for run in runs])
        text += (
            f"; {output} down to {path.min():.4g}" if low > -np.inf else f"; {output} up to {path.max():.5g}"
        )
        return text, most <= moves and low <= path.min() and path.max() <= high

    return measure


def _last_change(signal: np.ndarray) -> int:
    """The first row that has the signal's last value."""
    return int(np.flatnonzero(np.diff(signal))[-1]) + 1


def _recovery(runs: list[Outcome]) -> Verdict:
    moves = [max(0, run.moves - _last_change(run.signals["zF"])) for run in runs]
    lowest = min(run.path["xD"].min() for run in runs)
    return f"{' and '.join(map(count, moves))} moves; xD down to {lowest:.4f}", max(
        moves
    ) <= 40 and lowest >= 0.98


def _ph_error(runs: list[Outcome]) -> Verdict:
    (run,) = runs
    error = np.abs(run.outputs["pH"] - run.signals["r"])[_last_change(run.signals["r"]) + 15 :].max()
    return f"within {error:.2g}", error <= 0.02


def _excess_voltage(runs: list[Outcome]) -> Verdict:
    seen, hidden, fixed = (
        np.maximum(np.max(list(run.outputs.values()), axis=0)[1:] - 1.05, 0).mean() for run in runs
    )
    return f"{seen:.2e} and {hidden:.2e} pu; `fixed` {fixed:.2e}", max(seen, hidden) <= fixed


def _steady(runs: list[Outcome]) -> Verdict:
    movement, distance = max(run.movement for run in runs), max(run.distance[-1] for run in runs)
    text = f"moves {movement:.2%} of range in the last tenth, and ends {distance:.2%} from the optimum"
    return text, movement <= NEAR / 10 and all(run.kpis["settled"] for run in runs)


def _tracking(runs: list[Outcome]) -> Verdict:
    (run,) = runs
    error = np.mean((run.outputs["cB"][1:] - run.signals["r"][:-1]) ** 2)
    return f"{error:.1e}", error <= 1e-3


REVERSIBLE = Target(
    "Reversible reactor, ΔT 5 to 60 s, from starts over the whole range",
    "6 moves",
    [
        *named(*(f"rev_{interval}" for interval in (5, 10, 15, 20, 30, 40, 60)), "rev_15_near", "rev_60_hot"),
        *named(*(f"rev_15_from{start}" for start in (360, 375, 405, 440, 460, 480))),
        *(
            case.varied(f"{case.name}_from{start}", {"inputs.Ti.start": start, "time.steps": 120})
            for case in named("rev_5", "rev_60")
            for start in (350, 500)
        ),
    ],
    _within(6),
)
RUNAWAY = Target(
    "Runaway reactor, ΔT 12 to 500 s",
    "10 moves; T never above 331 K",
    named("run_12", "run_60", "run_240", "run_500"),
    _within(10, "T", high=331),
)
HOT_TWIN = Target(
    "The same at ΔT 60 s, `max_move` 1, the twin's k0 15% high",
    "30 moves",
    named("run_60_twinhot"),
    _within(30),
)
EVAPORATOR = Target(
    "Evaporator, from a feasible start",
    "40 moves; X2 never below 35",
    named("evap_15_feasible"),
    _within(40, "X2", low=35),
)
FEED_STEP = Target(
    "Column, a hidden step of zF by 10%, ΔT 1 and 10 h",
    "back in 40 moves; xD never below 0.98",
    named("col_60_zF_long", "col_600_zF_long"),
    _recovery,
)
NEUTRALISER = Target(
    "Neutraliser, the twin's base 10% strong",
    "within 0.02 pH from 15 moves after the step",
    named("ph_400_twinstrong_long"),
    _ph_error,
)
FEEDER = Target(
    "Feeder, fluctuating PV, seen by the twin and not",
    "mean excess voltage no more than `fixed` with α = 0.5",
    named("feed_pv_seen", "feed_pv", "feed_pv_fixed"),
    _excess_voltage,
)
WRONG_GAINS = Target(
    "Column, input gains 20% off, with limits and with setpoints",
    "steady, to 0.1% of range",
    named("col_60_gain_long", "col_600_gain", "colsp_60_gain_long"),
    _steady,
)
WRONG_MATRIX = Target(
    "The same with setpoints, from a constant matrix alone",
    "steady, to 0.1% of range",
    named("colsp_60_gain_matrix_long", "colsp_60_gain_matrix_mm"),
    _steady,
)
CSTR = Target(
    "`cstr_validation`: ε′",
    "1.0e-3",
    [Case("cstr_validation", SCENARIOS / "cstr_validation.toml", {"controller.tuning": "auto"})],
    _tracking,
)
TARGETS = (
    REVERSIBLE,
    RUNAWAY,
    HOT_TWIN,
    EVAPORATOR,
    FEED_STEP,
    NEUTRALISER,
    FEEDER,
    WRONG_GAINS,
    WRONG_MATRIX,
    CSTR,
)
