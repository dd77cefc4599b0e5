"""Step tests of plants that never stop moving, of very slow ones, and at the end of a budget."""

import math
from functools import cache

import numpy as np
import pytest

from ofo_cosim.errors import RunError
from ofo_cosim.gains import budget
from ofo_cosim.gains.derivative_trial import ContradictionError, compare_derivatives
from ofo_cosim.gains.step_tests.memory import find_memory
from ofo_cosim.gains.step_tests.origin import Origin
from ofo_cosim.gains.step_tests.present import HELD, stride_for
from ofo_cosim.gains.step_tests.retesting import StepTests
from ofo_cosim.gains.step_tests.steptest import run_step_test
from tests.plant.fmus import make_fmu
from tests.plant.rig import first_response, open_plant

HOUR, DAY = 3600.0, 86400.0
OUTSIDE = "(mean - season*ccos(2*M_PI*time/31536000) - day*ccos(2*M_PI*time/86400))"


def building(equations, outputs=("y",), states=None, **options):
    return make_fmu(
        f"Number outside = {OUTSIDE}; {equations}",
        states=states or {"x": 20.0},
        outputs=outputs,
        parameters={"mean": 10.0, "season": 12.0, "day": 4.0, "C": 2000.0},
        interfaces=("me",),
        **options,
    )


@cache
def heat_pump():
    """The gain is (3 + 0.1·outside) / 0.3, and the time constant C / 0.3."""
    return building(
        "der_x = ((3 + 0.1*outside)*u - 0.3*(x - outside))/C; der_e = x; y = x; meter = e;",
        outputs=("y", "meter"),
        states={"x": 20.0, "e": 0.0},
    )


def follow_gain(plant, intervals):
    with plant:
        tests, responses = StepTests(plant, forecast=True), []
        for _ in range(intervals):
            responses.append(tests.response(plant.measure()))
            plant.advance(plant.inputs)
        return np.array([response.gain.ravel() for response in responses]), responses, tests


def test_a_thermostat_has_the_gain_of_the_winter_although_its_response_is_flat_only_in_summer():
    fmu = building(
        "power = fmax(0, 5*creal(u - x)); y = x;"
        "der_x = (power + 3 - 0.2*(1 + 0.1*csin(time/50000))*(x - outside))/5000;",
        outputs=("power", "y"),
    )
    plant = open_plant(fmu, {"u": (21.0, 15.0, 25.0)}, ("power", "y"), HOUR)
    assert first_response(plant, "step-test")[0].gain.ravel() == pytest.approx([1 / 5.2, 5 / 5.2], rel=0.03)
    assert "the gain spreads: d(power)/d(u) from 0.19" in plant.observer.notes[-1]


@pytest.mark.parametrize("start", [21.9, 22.0, 22.1])
def test_a_heater_that_comes_on_during_the_step_does_not_inflate_the_gain(start):
    """The heat that a step adds is all lost again, so the gain of the power is 0.2 times that of the temperature."""
    fmu = building(
        "power = fmax(0, 20*creal(u - x)); y = x; der_x = (power - 0.2*(x - outside))/(10*C);",
        outputs=("power", "y"),
        states={"x": start},
    )
    with open_plant(fmu, {"u": (21.0, 15.0, 25.0)}, ("power", "y"), HOUR) as plant:
        power, temperature = run_step_test(plant).gain.ravel()
    assert 0.05 < temperature < 1
    assert power == pytest.approx(0.2 * temperature, abs=0.01)


def test_the_gain_follows_the_day_and_the_transient_shows_no_weather():
    plant = open_plant(heat_pump(), {"u": (2.0, 0.0, 6.0)}, interval=HOUR, parameters={"C": 500.0})
    gains, responses, tests = follow_gain(plant, 48)
    outside = 10 - 12 - 4 * np.cos(2 * np.pi * (np.arange(48) + 0.5) / 24)
    assert gains.ravel() == pytest.approx((3 + 0.1 * outside) / 0.3, rel=0.15)
    assert np.corrcoef(gains.ravel(), outside)[0, 1] > 0.6
    assert not tests.test.rests
    assert not any(response.transient.settling.any() for response in responses)


def test_a_gain_that_is_gone_for_now_is_zero_and_not_noise():
    fmu = building("y = (creal(outside) > -2 ? 100 : 1e-3)*u + outside;")
    plant = open_plant(fmu, interval=HOUR)
    gains = follow_gain(plant, 14)[0].ravel()
    assert [gains[0], gains[12], plant.observer.warnings] == [0, pytest.approx(100), []]


def test_the_gain_follows_the_season():
    plant = open_plant(heat_pump(), {"u": (2.0, 0.0, 6.0)}, interval=5 * DAY, parameters={"day": 0.0})
    outside = 10 - 12 * np.cos(2 * np.pi * (np.arange(37) + 1) * 5 / 365)
    assert follow_gain(plant, 37)[0].ravel() == pytest.approx((3 + 0.1 * outside) / 0.3, rel=0.01)


@pytest.mark.parametrize("interval", [1.0, 600.0, DAY])
def test_weather_that_only_adds_leaves_the_gain_and_the_step_response_as_they_are(interval):
    fmu = building("der_x = (u/100 + outside - x)/(5*C); y = 273 + x;", states={"x": -6.0})
    with open_plant(fmu, {"u": 0.0}, interval=interval) as plant:
        test = run_step_test(plant)
    lag = 0.01 * (1 - np.exp(-np.arange(len(test.responses)) * interval / 1e4))
    assert (test.rests, test.gain.item()) == (False, pytest.approx(0.01, rel=0.01))
    assert test.responses.ravel() == pytest.approx(lag, abs=4e-4)


def test_an_energy_meter_in_the_weather_is_found_to_integrate():
    with pytest.raises(RunError, match="the output meter integrates"):
        first_response(open_plant(heat_pump(), outputs=("y", "meter"), interval=HOUR), "step-test")


def test_the_error_of_a_coarse_solver_is_not_taken_for_a_memory():
    fmu = building(
        "der_x = (u + outside - x)/(5*C); y = x + 0.003*csin(1e4*m->memory[0] + time);",
        after_step="m->memory[0] = fmax(m->memory[0], fabs(creal(u) - 1));",
    )
    with open_plant(fmu, {"u": (1.0, 0.0, 2.0)}, interval=HOUR) as plant:
        assert run_step_test(plant).gain.item() == pytest.approx(1, rel=0.15)


def test_derivatives_are_held_against_the_gain_of_the_present():
    equations = "der_x = ((3 + 0.1*outside)*u - 0.3*(x - outside))/C; y = x;"
    with open_plant(building(equations), interval=DAY / 2) as plant:
        assert compare_derivatives(plant).confirmed
    delayed = make_fmu(
        "der_x = u + m->memory[99] + csin(0.1*time) - x; y = x;",
        states={"x": 0.0},
        after_step="memmove(m->memory + 1, m->memory, 99 * sizeof(double)); m->memory[0] = creal(u);",
        macros={"INNER_STEP": 0.01},
    )
    with (
        open_plant(delayed) as plant,
        pytest.raises(ContradictionError, match="they give 1, and a step test gives 2"),
    ):
        compare_derivatives(plant)


def test_a_trial_step_that_fails_confirms_nothing():
    fmu = make_fmu('if (creal(u) != 1) FAIL("no"); der_x = u - x; y = x;', states={"x": 1.0})
    with open_plant(fmu) as plant:
        assert not compare_derivatives(plant).confirmed


@cache
def shed():
    return make_fmu(
        "der_x = (u - 100*(x - 290))/C; y = x; power = u;",
        states={"x": 290.0},
        outputs=("power", "y"),
        parameters={"C": 2e6},
        interfaces=("me",),
    )


@pytest.mark.parametrize(("capacity", "limits"), [(2e6, 0.0), (2e8, (0.0, 0.0, 1000.0))])
def test_a_slow_output_in_kelvin_is_not_hidden_by_one_that_responds_at_once(capacity, limits):
    with open_plant(shed(), {"u": limits}, ("power", "y"), parameters={"C": capacity}) as plant:
        test = run_step_test(plant)
    assert test.rests
    assert test.gain.ravel() == pytest.approx([1, 0.01], rel=3e-3)
    assert test.settling_intervals == pytest.approx(capacity / 100 * math.log(50), rel=0.1)


def test_at_the_end_of_its_budget_a_test_says_what_it_has_found(monkeypatch):
    monkeypatch.setattr(budget, "PROCESSOR_SECONDS", 0.0)
    plant = open_plant(shed(), {"u": (0.0, 0.0, 1000.0)}, interval=1500)
    assert first_response(plant, "step-test")[0].gain.item() == pytest.approx(0.01, rel=0.01)
    assert "used up its budget of 0 s of processor time" in plant.observer.warnings[0]
    with pytest.raises(
        RunError,
        match=r"32 s after .* y is still moving, and the test has used up its budget .*\. It may only be slow",
    ):
        first_response(open_plant(shed(), {"u": (0.0, 0.0, 1000.0)}), "step-test")


@pytest.mark.parametrize("derivatives", [True, False])
def test_when_no_input_has_an_effect_the_switches_left_off_are_named(derivatives):
    inputs = {
        "u": 0.0,
        "u_activate": {"type": "Boolean", "start": False},
        "other": {"type": "Boolean", "start": False},
    }
    fmu = make_fmu("y = 2 + u_activate*u;", inputs=inputs, derivatives=derivatives)
    plant = open_plant(fmu, disturbances={"other": True})
    first_response(plant)
    (warning,) = set(plant.observer.warnings)
    assert "The gain is all zero" in warning and "left false: u_activate." in warning


def test_on_off_control_gives_the_gain_of_the_mean_of_a_filtered_output():
    fmu = make_fmu(
        "power = 8*m->memory[0]; der_f = (power - f)/20000; y = f;"
        "der_x = (power - 0.2*(x + 4*ccos(2*M_PI*time/86400) - 3*csin(time/70000)))/5000;",
        states={"x": 21.0, "f": 4.0},
        outputs=("y", "power"),
        after_step="if (fabs(creal(x - u)) > 0.5) m->memory[0] = creal(x) < creal(u);",
        macros={"INNER_STEP": 60},
    )
    plant = open_plant(fmu, {"u": (21.0, 15.0, 25.0)}, interval=900, step=60)
    assert first_response(plant, "step-test")[0].gain.item() == pytest.approx(0.2, rel=0.2)
    assert any("keeps oscillating" in warning for warning in plant.observer.warnings)
    with pytest.raises(
        RunError, match=r"power swings too much for its mean to show.*measure a filtered value"
    ):
        first_response(open_plant(fmu, {"u": (21.0, 15.0, 25.0)}, ["power"], 900, step=60), "step-test")


def test_with_an_interval_of_a_month_a_dead_time_is_not_waited_for_over_a_decade():
    fmu = building("y = outside;")
    with open_plant(fmu, interval=30 * DAY) as plant:
        memory = find_memory(Origin(plant, 0))
        assert not memory.responds
        assert 365 * DAY < max(time for _, time in plant.observer.entered) < 3 * 365 * DAY


def test_a_gain_that_falls_during_the_step_is_that_of_its_middle():
    """A fan's power follows the load of the hour, while the room gives the plant a long memory."""
    fmu = building(
        "der_x = (u + outside - x)/(10*C); y = x; power = u*(2 + ccos(2*M_PI*time/86400));",
        outputs=("power", "y"),
    )
    with open_plant(fmu, None, ("power", "y"), HOUR) as plant:
        test = run_step_test(plant)
    angle = 2 * math.pi * HELD * stride_for(test.memory) / 24
    assert 1 < angle < 4
    assert test.gain.ravel() == pytest.approx([2 + math.sin(angle) / angle, 1], rel=0.01)
