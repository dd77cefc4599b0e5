"""The budget of a whole step test, check or search. The FMU's own steps drive the clock, so no test is timed."""

import logging
import math
import re
import tomllib
from functools import cache
from types import SimpleNamespace

import pytest

from ofo_cosim import RunError, Scenario, run
from ofo_cosim.gains.step_tests.retesting import StepTests
from ofo_cosim.gains.step_tests.steptest import run_step_test
from ofo_cosim.onboarding import Level, check, init, starting
from ofo_cosim.plant import Clock, PartSpec, PlantSpec, deadline
from ofo_cosim.plant.part import Part
from tests.plant.fmus import make_fmu
from tests.plant.rig import open_plant

LIMITS = {"start": 0.0, "min": -1.0, "max": 1.0}


@cache
def two_lags():
    return make_fmu(
        "der_x = 2*a + 3*b - x; y = x;", states={"x": 0.0}, inputs={"a": 0.0, "b": 0.0}, derivatives=False
    )


@pytest.fixture
def costs(monkeypatch):
    """Call it with a function from the time and an FMU's inputs to the processor time that a step is to take."""
    spent, step = [0.0], Part.step
    monkeypatch.setattr(deadline, "time", SimpleNamespace(process_time=lambda: spent[0], monotonic=float))

    def charge(price):
        def dear_step(part, *arguments):
            step(part, *arguments)
            spent[0] += price(part.time, *part._written)

        monkeypatch.setattr(Part, "step", dear_step)

    return charge


def opened(budget=120.0, interval=1.0):
    spec = PlantSpec((PartSpec(two_lags()),), clock=Clock(budget=budget))
    return open_plant(spec, {"a": 0.0, "b": 0.0}, interval=interval)


def scenario(**time):
    return Scenario(
        plant={"model": two_lags()},
        time={"interval": 1, "steps": 30, "budget": 120, **time},
        inputs={"a": LIMITS, "b": LIMITS},
        outputs={"y": {}},
        problem={"minimize": "(y - 4)^2 + (a - b)^2"},
    )


def only_steps_of_b(time, a, b):
    return 10.0 * (b != 0 and a == 0)


def test_a_step_test_ends_with_the_gains_so_far_and_shows_its_progress(costs, caplog):
    costs(only_steps_of_b)
    with opened() as plant, caplog.at_level(logging.INFO, "ofo_cosim.progress"):
        with pytest.raises(RunError) as caught:
            run_step_test(plant)
        plant.advance([1.0, 0.0])
        assert plant.measure() == pytest.approx([2 * (1 - math.exp(-1))])
    assert str(caught.value).startswith(
        "The step test used up its budget of 120 s of processor time (step test of b: 12 s simulated). "
        "With 1 of the plant's 2 input(s) tested, it had found d(y)/d(a) = 2. Raise time.budget"
    )
    assert "step test of b: 5 s simulated; 50 of 120 s used" in caplog.messages


def test_a_larger_budget_gives_the_very_numbers_of_a_fast_computer(costs, tmp_path):
    fast = run(scenario(steps=2), tmp_path / "fast.h5")
    costs(only_steps_of_b)
    with pytest.raises(RunError, match="The step test used up its budget of 120 s"):
        run(scenario(steps=2), tmp_path / "stopped.h5")
    slow = run(scenario(steps=2, budget="10 h"), tmp_path / "slow.h5")
    assert slow.inputs["b"].tolist() == fast.inputs["b"].tolist() and slow.inputs["b"][-1] > 0


def test_a_scenario_with_no_budget_goes_on_as_in_the_first_release(costs):
    costs(only_steps_of_b)
    with opened(None) as plant:
        assert run_step_test(plant).gain.ravel() == pytest.approx([2, 3], rel=1e-3)


def test_init_writes_a_budget(tmp_path):
    init(two_lags(), tmp_path / "plant.toml")
    assert tomllib.loads((tmp_path / "plant.toml").read_text(encoding="utf-8"))["time"]["budget"] == 120


def test_a_repeated_test_that_runs_out_leaves_the_earlier_gain_with_a_warning(costs):
    with opened() as plant:
        tests = StepTests(plant, forecast=False)
        tests.response(plant.measure())
        plant.advance([0.5, 0.5])
        costs(lambda time, a, b: 10.0)
        assert tests.response(plant.measure()).gain.ravel() == pytest.approx([2, 3], rel=1e-3)
    (warning,) = plant.observer.warnings
    assert "an earlier one stays in use" in warning and "used up its budget of 120 s" in warning


def test_an_experiment_that_its_own_limit_cuts_short_is_named_and_a_larger_budget_lifts_that_too(costs):
    costs(lambda time, a, b: 0.5 * (a > 0 and b == 0))
    with opened(interval=0.1) as plant:
        assert "may differ on another computer: step test of a." in run_step_test(plant).doubts[-1]
    with opened(1200.0, interval=0.1) as plant:
        assert run_step_test(plant).doubts == []


def test_the_search_for_a_step_has_a_budget(costs):
    costs(lambda time, a, b: 100.0)
    with pytest.raises(RunError, match=r"^The search for a step used up its budget .* set a `step`"):
        opened()


def test_a_check_that_runs_out_before_it_has_the_gain_does_not_pass(costs):
    costs(only_steps_of_b)
    checkup = check(scenario())
    last = checkup.findings[-1]
    assert (checkup.passed, last.topic, last.level) == (False, "budget", Level.FAIL)
    assert "d(y)/d(a) = 2" in last.text and "time.budget" in last.advice


def test_a_check_that_runs_out_beyond_the_start_keeps_its_findings_and_warns(costs):
    costs(lambda time, a, b: 1.0 * (abs(a) > 0.3))
    checkup = check(scenario(budget=10))
    (finding,) = [finding for finding in checkup.findings if finding.topic == "budget"]
    assert (checkup.passed, finding.level) == (True, Level.WARNING)
    assert checkup.gain_step_test == [pytest.approx([2, 3], rel=1e-3)]


@pytest.fixture
def init_here(monkeypatch, tmp_path):
    """`init` without its worker process, which would have a clock of its own. It returns the remarks and interval."""
    monkeypatch.setattr(starting, "run_job", lambda job, scenario, log, **_: job(scenario, log, None))

    def written(fmu):
        text = init(fmu, tmp_path / "start.toml").read_text(encoding="utf-8")
        return text.replace("\n#", ""), tomllib.loads(text)["time"]["interval"]

    return written


def test_init_says_what_it_had_found_when_its_budget_ended(costs, init_here):
    costs(only_steps_of_b)
    text, interval = init_here(two_lags())
    assert "did not find that: it used up its budget of 45 s" in text
    settling = re.search(r"The first 1 of 2 input\(s\) settle within (\d+) s", text)
    assert (float(settling[1]), interval) == (pytest.approx(math.log(50), abs=1.1), 1)


def test_init_says_that_a_settling_time_is_rough_if_the_closer_look_was_not_finished(costs, init_here):
    costs(lambda time, a, b: 100.0 * (a == 0.01 and b == 0))
    text, interval = init_here(two_lags())
    assert "That time is rough, since the search did not finish" in text and interval == 5


def test_init_says_for_how_long_no_input_had_an_effect_when_its_budget_ended(costs, init_here):
    deaf = make_fmu("y = 1;", derivatives=False)
    costs(lambda time, u: 100.0 * (time > 200))
    text = init_here(deaf)[0]
    assert "No input moves an output within 128 s." in text and "settle within" not in text


def test_the_processor_time_of_an_fmu_in_a_process_of_its_own_counts(monkeypatch):
    monkeypatch.setattr(deadline, "time", SimpleNamespace(process_time=float, monotonic=float))
    burn = "for (volatile int k = 0; k < 1000000; k++);"  # longer than a tick of the coarsest clock, in all
    alone = {"canBeInstantiatedOnlyOncePerProcess": "true"}
    fmu = make_fmu("y = u;", after_step=burn, abilities=alone, derivatives=False)
    with pytest.raises(RunError, match=r"used up its budget of 1e-06 s of processor time"):
        open_plant(PlantSpec((PartSpec(fmu),), clock=Clock(budget=1e-6)))
