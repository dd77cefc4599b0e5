"""Summaries in the terminal. Users' text is never read as markup."""

import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from ofo_cosim.cli.common import printable
from ofo_cosim.results import account
from ofo_cosim.results.file_format import Quantity
from ofo_cosim.results.pass_rates import variant_labels
from ofo_cosim.results.review import SYMPTOMS
from ofo_cosim.results.run_result import RunResult
from ofo_cosim.results.study_result import StudyResult
from ofo_cosim.results.wording import amount

_MOST_VARIABLES = 10
_MOST_REMARKS = 8
_MOST_APPROACHES = 4
_MOST_CASES = 5
_MOST_LISTED = 12


def show_error(error: BaseException, debug: bool) -> None:
    if debug:
        traceback.print_exception(error)
    print(printable(str(error)), file=sys.stderr)


def show_result(result: RunResult | StudyResult, summary: Mapping[str, Any]) -> None:
    console = Console(highlight=False)
    lines = _run_lines(result, summary) if isinstance(result, RunResult) else _study_lines(result, summary)
    for line in lines:
        console.print(line, soft_wrap=isinstance(line, Text))
    console.print(_line(f"Result: {result.path}"), soft_wrap=True)


def _line(text: str, label: str = "", style: str = "dim") -> Text:
    return Text.assemble((f"  {label:12}" if label else "", style), printable(text))


def _verdict(passed: bool, text: str) -> Text:
    return _line(text, *(("PASS", "bold green") if passed else ("FAIL", "bold red")))


def _remarks(label: str, style: str, remarks: list[str]) -> Iterator[Text]:
    yield from (_line(remark, label, style) for remark in remarks[:_MOST_REMARKS])
    if len(remarks) > _MOST_REMARKS:
        yield _line(
            f"{len(remarks) - _MOST_REMARKS} more are in the result file and the report.", label, style
        )


def _values(quantities: Iterable[Quantity], values: Mapping[str, float]) -> str:
    shown = [f"{q.name} = {amount(values[q.name], q.unit)}" for q in quantities]
    return ", ".join(shown[:_MOST_VARIABLES]) + (", ..." if len(shown) > _MOST_VARIABLES else "")


def _run_lines(result: RunResult, summary: Mapping[str, Any]) -> Iterator[Text]:
    header = result.header
    yield Text(
        printable(
            f"{result.name}: {result.status_text}, {summary['steps']} of {header.steps} intervals "
            f"of {header.interval:g} s, tuning {summary['tuning']}"
        ),
        "bold",
    )
    if summary["steps"]:
        yield _line(account.objective(result), "objective")
        for name, text in (("benefit", account.benefit(result)), ("best", account.best(result))):
            if text:
                yield _line(text, name)
        yield _line(_values(header.inputs, summary["final_inputs"]), "inputs")
        yield _line(_values(header.outputs, summary["final_outputs"]), "outputs")
        yield from _limit_lines(result)
        yield from _remarks("price", "dim", [f"{p.limit}: {account.price(result, p)}" for p in result.prices])
        for status in header.statuses:
            if status.code and (count := summary["move_statuses"].get(status.name)):
                label = ("fallback", "yellow") if status.fallback else ("moves", "dim")
                yield _line(f"{count} of {summary['steps']} moves: {status.description}", *label)
    if result.sensitivity:
        yield _line(f"{result.sensitivity}: {result.sensitivity_reason}", "gains")
    yield from _remarks("note", "dim", result.notes)
    yield from _remarks("warning", "yellow", result.warnings)
    for requirement in result.requirements:
        incomplete = "" if result.status == "completed" else ", but the run is not complete"
        yield _verdict(
            requirement.passed, f"{requirement.text}   (measured {requirement.value:.6g}{incomplete})"
        )


def _limit_lines(result: RunResult) -> Iterator[Text]:
    constraints = result.header.constraints
    broken = {c: text for c in constraints if (text := account.violation(result, c))}
    yield from _remarks("limits", "yellow", list(broken.values()))
    yield from _remarks(
        "conflict", "yellow", [text for c in broken if (text := account.concession(result, c))]
    )
    if not constraints:
        yield _line("the problem has none on its outputs", "limits")
    elif not result.approaches:
        yield _line("not judged, since the run ends before validation.after", "limits")
    elif not broken:
        tolerance = " beyond its tolerance" * any(c.tolerance for c in constraints)
        yield _line(f"none violated{tolerance}{account.since(result)}", "limits")
    kept = [c for c in constraints if c not in broken and c.key in result.approaches]
    if 0 < len(kept) <= _MOST_APPROACHES:
        yield _line("; ".join(f"{c.name or c.text}: {account.approach(result, c)}" for c in kept), "closest")


def _study_lines(result: StudyResult, summary: Mapping[str, Any]) -> Iterator[Text | Table]:
    yield Text(
        printable(
            f"{result.name}: {summary['completed']} of {len(result)} cases completed, {summary['failed']} failed"
        ),
        "bold",
    )
    if len(result) <= _MOST_LISTED and "mean_objective" in result.table():
        yield _case_table(result)
    for name, spread in summary["spreads"].items():
        yield _line(_spread(spread, summary["completed"]), name)
        if name == "benefit" and spread["cases"] and spread["lowest"] < 0:
            index = int(np.nanargmin(result.table()[name]))
            yield _line(f"case {index}: {account.benefit(result[index])}", "  lowest")
    for name, count in summary["symptoms"].items():
        if count:
            yield _line(f"{count} of {len(result)} cases {SYMPTOMS[name]}.", "warning", "yellow")
    if summary["cases_with_warnings"]:
        index = int(np.argmax(result.table()["warnings"] > 0))
        yield _line(
            f"{summary['cases_with_warnings']} of {len(result)} cases have warnings. "
            f"The first, of case {index}: {result[index].warnings[0]}",
            "warning",
            "yellow",
        )
    yield from _remarks("warning", "yellow", result.warnings)
    for case in summary["not_passed"][:_MOST_CASES]:
        unmet = (
            f"{r.text} (measured {r.value:.6g})" for r in result[case["index"]].requirements if not r.passed
        )
        yield _line(case["message"] or f"not met: {'; '.join(unmet)}", f"case {case['index']}", "red")
        yield _line(case["command"], "  rerun")
    if result.passed and not result.has_requirements:
        yield _line("none; add [validation] require to the scenario", "verdict")
        return
    for variant in summary["variants"][:_MOST_LISTED]:
        yield _verdict(
            variant["pass_rate"] == 1, f"{variant['variant']}: {_rate(variant, with_interval=True)}"
        )
    is_one_population = result.definition["samples"] > 1 and not summary["variants"]
    yield _verdict(result.passed, _rate(summary, with_interval=is_one_population))


def _spread(spread: Mapping[str, float], completed: int) -> str:
    unknown = f"unknown in {completed - spread['cases']} of the {completed} cases that completed"
    if not spread["cases"]:
        return unknown
    text = f"median {spread['median']:.4g}, from {spread['lowest']:.4g} to {spread['highest']:.4g}"
    return text if spread["cases"] == completed else f"{text}; {unknown}"


def _rate(counts: Mapping[str, Any], *, with_interval: bool) -> str:
    low, high = counts["pass_rate_interval"]
    interval = f" ({counts['pass_rate']:.1%}; 95% confidence interval {low:.1%} to {high:.1%})"
    ran = counts["cases"] - counts.get("pending", 0)
    return f"{counts['cases_passed']} of {ran} cases pass" + interval * with_interval


def _case_table(result: StudyResult) -> Table:
    columns, kpis = result.table(), ("final_objective", "mean_objective", "max_violation")
    table = Table("  case", "", *(Column(kpi, justify="right") for kpi in kpis), box=None, pad_edge=False)
    for index, label in enumerate(variant_labels(columns, result.definition)):
        table.add_row(f"  {index}", _line(label), *(f"{columns[kpi][index]:.7g}" for kpi in kpis))
    return table
