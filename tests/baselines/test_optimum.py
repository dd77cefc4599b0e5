"""The best steady state and the prices of its limits, against closed forms and published figures."""

import math
import subprocess
import sys
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from ofo_cosim import RunError, load_scenario, open_result, run
from ofo_cosim.plant import Plant
from tests.faults.plant import faulty_scenario, linux_only
from tests.results.reactors import run_model
from tests.support import run_example

BRIEF = {"validation.baselines": True, "time.steps": 2, "controller": {"tuning": "fixed", "alpha_max": 1e-6}}


def prices(result):
    return {price["limit"]: price["value"] for price in result.summary()["prices"]}


def test_williams_otto(tmp_path):
    """The published optima, with and without the limits on purity."""
    free = run_example("williams_otto", tmp_path, BRIEF | {"outputs.A.max": 1, "outputs.G.max": 1})
    bound = run_example("williams_otto", tmp_path, BRIEF)
    assert [free.kpis["best_objective"], bound.kpis["best_objective"]] == approx([190.99, 178.54], abs=0.01)
    assert bound.kpis["final_loss"] == approx(178.54 - bound.objective[-1], abs=0.01)
    assert (prices(free), list(prices(bound))) == ({}, ["G <= 0.08"])


@pytest.mark.parametrize("saves_state", [True, False])
def test_a_nearly_flat_way_along_a_curved_limit_is_followed_to_its_end(tmp_path, monkeypatch, saves_state):
    """On the circle, the objective is 1000 + u2, whose slope is a four-thousandth of that across the circle."""
    if not saves_state:
        monkeypatch.setattr(Plant, "snapshot", lambda _: None)
    problem = {"maximize": "4000*(u1^2 + u2^2) + u2", "subject_to": ["u1^2 + u2^2 <= 0.25"]}
    result = run_example("toy", tmp_path, BRIEF | {"problem": problem, "outputs.y": {"min": -9, "max": 9}})
    assert result.kpis["best_objective"] == approx(1000.5, abs=1e-3)


def test_an_optimum_beside_a_cliff(tmp_path):
    def conversion(temperature):
        return 1 - 1 / (1 + 7.2e10 * math.exp(-8750 / temperature))

    result = run_model(
        "Runaway",
        tmp_path,
        time={"interval": 120, "steps": 2},
        inputs={"Tc": {}},
        outputs={"T": {"max": 330}, "CA": {}},
        problem={"maximize": "1 - CA"},
        controller=BRIEF["controller"],
        validation={"baselines": True},
    )
    assert result.kpis["best_objective"] == approx(conversion(330), rel=1e-6)
    assert prices(result) == approx({"T <= 330": (conversion(330.01) - conversion(329.99)) / 0.02}, rel=1e-3)


@pytest.mark.parametrize(
    ("problem", "best", "expected"),
    [
        ({"minimize": "u1^2 + u2^2", "subject_to": ["u1 + u2 == 1"]}, 0.5, {"u1 + u2 == 1": -1}),
        ({"maximize": "3*u1 - (u2 - 0.5)^2"}, 3, {"u1 <= 1": 3}),
        ({"minimize": "1 + abs(u1 - u2) + 0.1*abs(u1 + u2 - 1)"}, 1, {}),
        (
            {"minimize": "(u1^2 - 0.64)^2 - 0.01*min(u1, 0) + u2^2 - 1"},
            -1,
            {},
        ),  # the start is in the worse valley
    ],
    ids=["equality", "bound", "kink", "two valleys"],
)
def test_closed_forms(tmp_path, problem, best, expected):
    result = run_example("toy", tmp_path, BRIEF | {"problem": problem, "outputs.y": {"min": -9, "max": 9}})
    assert result.kpis["best_objective"] == approx(best, abs=1e-5)
    assert prices(result) == approx(expected, rel=1e-3)


def test_the_controller_prices_only_the_limits_that_the_run_has_reached(tmp_path):
    """At u = (-0.5, 1), the slopes of the objective are 0.5 and -2.5, and those of y are 1 and 2."""
    assert prices(run_example("toy", tmp_path)) == approx({"y >= 0": 0.5, "u2 <= 1": 3.5}, rel=1e-3)
    assert prices(run_example("cstr", tmp_path)) == {}


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ({"outputs.y": {"min": 50, "max": 60}}, "no steady state within all limits"),
        (
            {"inputs.u1.max": math.inf, "outputs.y.max": math.inf, "problem": {"maximize": "u1"}},
            "without end",
        ),
    ],
)
def test_no_optimum_is_guessed(tmp_path, overrides, reason):
    result = run_example("toy", tmp_path, BRIEF | overrides | {"validation.require": ["final_loss <= 1e9"]})
    assert np.isnan([result.kpis["best_objective"], result.kpis["final_loss"]]).all()
    assert reason in result.summary()["optimum"]["reason"]
    assert not result.passed


def test_a_wrong_matrix_that_costs_money_points_to_learn(tmp_path):
    def notes(gain, **more):
        controller = {"tuning": "fixed", "alpha_max": 0.1, "sensitivity": gain} | more
        problem = {"minimize": "(u1 - 0.2)^2 + y", "subject_to": ["u2 == 0"]}
        overrides = {
            "problem": problem,
            "controller": controller,
            "validation.baselines": True,
            "outputs.y.min": -9,
        }
        return " ".join(run_example("toy", tmp_path, overrides).notes)

    assert "controller.learn = true" in notes([[0.2, -1]])
    assert "learn" not in notes([[1, -1]])
    assert "learn" not in notes([[0.2, -1]], tuning="auto", learn=True)


def test_a_loss_while_learning_asks_for_a_run_without_it(tmp_path):
    """By this matrix the start is optimal, and the probes are too small to show that it is not."""
    overrides = {
        "problem": {"minimize": "u1^2 + u2^2 + y"},
        "controller": {"sensitivity": [[-1, -1]], "learn": True},
        "inputs": {name: {"start": 0.5, "min": -1, "max": 1, "probe": 1e-9} for name in ("u1", "u2")},
        "validation.baselines": True,
        "outputs.y.min": -9,
    }
    assert "controller.learn = false" in " ".join(run_example("toy", tmp_path, overrides).notes)


@linux_only
@pytest.mark.parametrize("fault", ["crash", "hang"])
def test_a_fault_in_a_baseline_loses_no_row(tmp_path, fault):
    """The FMU fails from 7 s on, which only the search for the optimum reaches."""
    scenario = load_scenario(faulty_scenario(tmp_path, fault, steps=5), {"validation.baselines": True})
    with pytest.raises(RunError) as failure:
        run(scenario, tmp_path / "run.h5", isolate=True, timeout=5 if fault == "hang" else None)
    result = open_result(failure.value.path)
    assert (result.rows, result.passed) == (6, False)
    assert "in a baseline" in result.message
    assert result.kpis["benefit"] > 0


@linux_only
def test_a_crash_of_this_process_in_a_baseline_loses_no_row(tmp_path):
    faulty_scenario(tmp_path, "crash", steps=5)
    code = "import ofo_cosim as o; o.run(o.load_scenario('faulty.toml', {'validation.baselines': True}), 'run.h5')"
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True).returncode < 0
    assert open_result(tmp_path / "run.h5").rows == 6


def test_the_search_ends_on_the_wall_clock_when_no_processor_time_is_counted(tmp_path, monkeypatch):
    clock = SimpleNamespace(process_time=lambda: 0.0, monotonic=count(step=1000).__next__)
    monkeypatch.setattr("ofo_cosim.plant.deadline.time", clock)
    result = run_example("toy", tmp_path, BRIEF | {"time.budget": "1000 d"})
    assert "480 s on the wall clock" in result.summary()["optimum"]["reason"]
