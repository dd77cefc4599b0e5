"""`auto` in a bare loop, on plants that it was not written for."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from ofo_cosim import Controller, Forecast, Input, Output, Problem
from ofo_cosim.control import Status
from tests.control.invented import RESPONSES, Linear, random_problem, random_process, tracking
from tests.control.loop import Algebraic, Case, inputs, steps

TWO = inputs(None, a=(0.1, -1, 1), b=(0.2, -1, 1))
FREE = {"y": Output()}
ON_THE_CIRCLE = np.array([1, 2]) / np.sqrt(10)
every_response = pytest.mark.parametrize("response", RESPONSES.values(), ids=RESPONSES)


@pytest.mark.parametrize("seed", [*range(22), 45, 53, 63])  # the last three pass near a saddle
@pytest.mark.parametrize(("share", "bend"), [(0.1, 0.5), (None, 0.5)])
def test_random_problems_against_scipy(seed, share, bend):
    case, optimum = random_problem(seed, share, bend)
    run = case.run(30)
    assert run.moves_to(optimum(run.u[-1])) <= 25
    assert run.violation[-1] == 0
    assert run.moves[-1].multipliers.any()


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([0.1, None]))
def test_units_do_not_matter(seed, share):
    plain, rescaled = (random_problem(seed, share, units=x)[0] for x in (None, np.random.default_rng(seed)))
    limits = [spec.max for spec in rescaled.problem.inputs.values()]
    np.testing.assert_allclose(rescaled.run(15).u / limits, plain.run(15).u, atol=1e-6)


@settings(max_examples=20)
@given(st.sampled_from(list(RESPONSES)), st.booleans(), *[st.floats(-6, 6).map(lambda x: 10**x)] * 3)
def test_units_do_not_matter_with_dynamics_and_noise(name, bare, of_u, of_y, of_objective):
    def trajectory(a, b, c):
        objective = f"{c} * ((y - r) / {b})^2"
        problem = Problem(
            {"u": Input(0, -5 * a, 5 * a)}, {"y": Output(max=b)}, minimize=objective, signals=["r"]
        )
        plant = Linear(*RESPONSES[name])
        plant.B, plant.rest, plant.C, plant.D = plant.B / a, plant.rest / a, plant.C * b, plant.D * b / a
        return Case(problem, plant, steps({0: -b, 20: 2 * b})).run(40, noise=0.01 * b, bare=bare).u / a

    np.testing.assert_allclose(trajectory(of_u, of_y, of_objective), trajectory(1, 1, 1), atol=1e-6)


@pytest.mark.parametrize(
    ("outputs", "h", "goal", "optimum"),
    [
        ({"y": Output(max=1)}, lambda u: [u[0] + 2 * u[1]], {"maximize": "a + b"}, [1, 0]),
        ({"y": Output(max=0.5)}, lambda u: [u @ u], {"maximize": "a + 2*b"}, ON_THE_CIRCLE),
        (FREE, lambda u: [u @ u], {"maximize": "a + 2*b", "subject_to": ["y == 0.5"]}, ON_THE_CIRCLE),
        (FREE, lambda u: [u @ u], {"minimize": "y", "subject_to": ["a + 2*b == 1"]}, [0.2, 0.4]),
        ({"y": Output(min=1.5)}, lambda u: [u[0] + u[1]], {"minimize": "a^2 + b^2"}, [0.75, 0.75]),
        # Where many inputs are optimal, the nearest are reached.
        (FREE, lambda u: [u[0] + u[1]], {"minimize": "(y - 1)^2"}, [0.45, 0.55]),
        (
            {"y": Output(), "z": Output()},
            lambda u: [u[0] + u[1], 2 * (u[0] + u[1])],
            {"minimize": "(y - 1)^2 + (z - 1)^2"},
            [0.25, 0.35],
        ),
        (
            {"y": Output(), "z": Output()},
            lambda u: [u[0] + u[1], u[0] + 1.001 * u[1]],
            {"minimize": "(y - 1)^2 + (z - 1.0008)^2"},
            [0.2, 0.8],
        ),
        (FREE, lambda u: [u[1] ** 2 - u[0] ** 2], {"minimize": "y"}, [1, 0]),
    ],
    ids=[
        "linear program",
        "linear objective on a curved limit",
        "equality on an output",
        "equality on inputs",
        "infeasible start",
        "more inputs than outputs",
        "rank-deficient gain",
        "ill-conditioned gain",
        "saddle",
    ],
)
def test_awkward_problems(outputs, h, goal, optimum):
    run = Case(Problem(TWO, outputs, **goal), Algebraic(h)).run(20)
    assert run.u[-1] == approx(optimum, abs=1e-6)
    assert run.violation[-1] == 0


@pytest.mark.parametrize(
    ("spec", "h", "setpoint"),
    [
        (Input(4, -5, 5), lambda u: np.tanh(3 * u), 0.3),
        (Input(1, 0, 10), lambda u: 7 + np.arcsinh(500 * (u - 6.3)) / 2.3, 7.5),
        (Input(9, 0, 10), lambda u: np.exp(2 * u), 3),
        (Input(0), lambda u: u / 1000, 5000),
        (Input(0), lambda u: np.sin(1000 * u), 0.5),
        (Input(1, -1e9, 1e9), lambda u: u**3 + u, 10),
    ],
    ids=["saturated", "titration", "exponential", "no bounds, far", "no bounds, near", "nominal bounds"],
)
def test_it_sizes_its_own_steps(spec, h, setpoint):
    run = Case(Problem({"u": spec}, FREE, minimize=f"(y - {setpoint})^2"), Algebraic(h)).run(40)
    assert run.y[-5:, 0] == approx(setpoint, rel=1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_it_homes_in_on_a_steep_stretch_between_two_plateaus(seed):
    random = np.random.default_rng(seed)
    start, middle, slope, level = random.uniform((0, 2, 1, -0.7), (10, 8, 15, 0.7))
    ranges = inputs(0.1 if seed % 2 else None, u=(start, 0, 10))
    problem = (
        Problem(ranges, FREE, minimize=f"(y - {level})^2")
        if seed % 4 < 2
        else Problem(ranges, {"y": Output(max=level)}, maximize="u")
    )
    run = Case(problem, Algebraic(lambda u: np.tanh(slope * (u - middle)) + (u - middle) / 100)).run(40)
    assert run.y[-5:, 0] == approx(level, abs=1e-4)


def test_steps_grow_while_predictions_hold_and_shrink_when_they_fail():
    def moves(h):
        run = Case(Problem({"u": Input(0)}, FREE, minimize="y"), Algebraic(h)).run(4)
        return np.abs(np.diff(run.u[:, 0]))

    assert moves(lambda u: u) == approx([0.25, 0.5, 1, 2])
    first, *later = moves(lambda u: np.log(np.cosh(200 * (u - 0.01))))
    assert max(later) < first


@pytest.mark.parametrize("factor", [0.5, 2, 5])
@pytest.mark.parametrize("limit", [np.inf, 0.05])
def test_a_gain_that_is_far_off_leaves_no_offset(factor, limit):
    plant = Algebraic(lambda u: [factor * (u[0] + u[1] - 0.5)], gain=[[1, 1]])
    run = Case(Problem(TWO, {"y": Output(max=limit)}, minimize="(y - 0.1)^2"), plant).run(60)
    assert run.y[-5:, 0] == approx(min(0.1, limit), abs=1e-4)


@every_response
def test_the_forecast_helps(response):
    with_it, without = (
        tracking(Linear(*response), {0: 0, 3: 1}).run(60, bare=bare) for bare in (False, True)
    )
    assert with_it.y[-5:, 0] == approx(1, abs=0.005)
    assert with_it.tracking_error() < without.tracking_error()


@every_response
@pytest.mark.parametrize("noise", [0, 0.03])
def test_it_settles_with_no_forecast(response, noise):
    run = tracking(Linear(*response), {0: 0, 3: 1}).run(120, bare=True, noise=noise)
    assert run.y[-10:, 0] == approx(1, abs=0.005 + noise)


@every_response
@pytest.mark.parametrize(("gain", "pace"), [(0.8, 1.2), (1.2, 0.8)])
def test_it_settles_with_a_twin_of_the_wrong_gain_and_pace(response, gain, pace):
    numerator, denominator = (np.array(p) * pace ** np.arange(len(p))[::-1] for p in response)
    run = tracking(Linear(*response), {0: 0, 3: 1}).run(100, twin=Linear(gain * numerator, denominator))
    assert run.y[-10:, 0] == approx(1, abs=0.005)


@every_response
def test_it_rejects_a_step_disturbance(response):
    run = tracking(Linear(*response), {0: 1}).run(100, disturbance=lambda k: 0.5 * (k >= 40))
    assert run.y[-10:, 0] == approx(1, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("bare", [False, True])
def test_an_unsettled_process_comes_to_rest_at_its_steady_state_optimum(seed, bare):
    case, optimum = random_process(seed, interval=0.5)
    run = case.run(60, bare=bare)
    assert np.abs(run.u[-5:] - optimum(run.u[-1])).max() < 1e-3


def test_it_finds_and_filters_noise_that_nobody_stated():
    problem = Problem(TWO, FREE, minimize="(y - 1)^2")
    run = Case(problem, Algebraic(lambda u: [u[0] + u[1]])).run(200, noise=0.03)
    assert np.sqrt(np.mean((run.y[50:] - 1) ** 2)) < 0.03 / 2


def test_the_measurement_stands_in_for_an_estimate_outside_the_objectives_domain():
    controller = Controller(Problem({"u": Input(1, 0, 2)}, FREE, minimize="y - 4*sqrt(y)"))
    u = controller.step([1.0], [[1.0]], forecast=Forecast([-2.0], [-1.0], [[0.5]]))
    assert controller.last_move.status is Status.ESTIMATE_DROPPED
    assert u[0] > 1


@pytest.mark.parametrize("period", [4, 12, 40])
def test_it_follows_a_swinging_disturbance_as_well_as_a_deadbeat_controller(period):
    def disturbance(k):
        return 0.3 * np.sin(k / period) + 0.1 * np.sin(k / 1.7)

    run = Case(Problem(TWO, FREE, minimize="(y - 1)^2"), Algebraic(lambda u: [u[0] + u[1]])).run(
        200, disturbance=disturbance
    )
    assert np.std(run.y[20:]) <= 1.05 * np.std(np.diff(disturbance(np.arange(200))))


def test_filter_time_is_the_time_constant_with_which_a_surprise_is_believed():
    case = Case(Problem({"u": Input(1, -9, 9)}, FREE, minimize="(y - 1)^2"), Algebraic(lambda u: u))
    run = case.run(20, disturbance=lambda k: 0.5 * (k >= 5), filter_time=40, interval=10)
    assert run.y[5:, 0] - 1 == approx(0.5 * np.exp(-np.arange(16) / 4), rel=0.01)


def test_a_gain_that_changes_with_the_weather_does_not_freeze_it():
    """The optimum is u = 0.5 − gain / 2. The gain jumps after a tiny move, while the weather keeps moving y."""
    controller = Controller(Problem({"u": Input(0.5, 0, 1)}, FREE, minimize="(u - 0.5)^2 + y"))
    u = controller.inputs[0]
    for k in range(20):
        gain = -1e-4 * k if k < 9 else 0.4
        u = controller.step([gain * (u - 0.5) + 0.02 * k], [[gain]])[0]
    assert u == approx(0.3, abs=1e-3)
