"""`learn = true`. The optima of the bare loops are closed forms."""

import numpy as np
import pytest
from pytest import approx

from benchmarks import unseen
from benchmarks.cases import VARIANTS, simulate
from ofo_cosim import Controller, Input, InputError, Output, Problem
from tests.control.loop import Algebraic, Case, inputs

RANGES = inputs(None, a=(0.2, 0, 1), b=(0.8, 0, 1))
PROFIT = "y - (a^2 + b^2) / 2"
WRONG = [[0.2, 0.9], [1.0, 0.3]]


def yields(u, best=0.6):
    """The profit y − (a² + b²) / 2 is highest at a = best · 2/3 and b = 1/3."""
    return [1 - (u[0] - best) ** 2 - (u[1] - 0.5) ** 2, u[0] + u[1] ** 2]


def best_profit(best):
    return 1 - best**2 / 3 - 1 / 12


def case(plant=yields, limit=np.inf):
    problem = Problem(RANGES, {"y": Output(), "z": Output(max=limit)}, maximize=PROFIT)
    return Case(problem, Algebraic(plant, gain=WRONG))


def test_a_constant_matrix_is_corrected_and_the_probes_end():
    assert case().run(40).u[-1] == approx([0.2, 0.9])
    run = case().run(40, learn=True)
    assert run.objective[-1] == approx(best_profit(0.6), rel=1e-3)
    assert np.ptp(run.u[-8:], axis=0).max() < 2e-3


def test_a_drifting_disturbance_is_not_taken_for_a_gain():
    run = case().run(80, learn=True, disturbance=lambda k: 0.004 * k + 0.02 * np.sin(k / 15))
    assert run.u[-20:].mean(axis=0) == approx([0.4, 1 / 3], abs=0.03)


def test_the_probes_return_when_the_plant_changes():
    calls = iter(range(1000))
    run = case(lambda u: yields(u, 0.6 if next(calls) < 40 else 0.9)).run(80, learn=True)
    assert run.objective[39] == approx(best_profit(0.6), rel=1e-3)
    assert run.objective[-1] == approx(best_profit(0.9), rel=1e-3)


def test_probes_keep_their_size_and_a_limit():
    ranges = {"a": Input(0.1, 0, 1, probe=0.02), "b": Input(0.3, 0, 1, probe=0.03)}
    problem = Problem(ranges, {"y": Output(), "z": Output(max=0.4)}, maximize=PROFIT)
    controller, probes, levels = Controller(problem, learn=True), [], []
    u = controller.inputs
    for _ in range(50):
        u = controller.step(yields(u), [[0.8, 0.4], [1.0, 0.6]])
        probes.append(controller.beliefs["probe"])
        levels.append(yields(u)[1])
    assert np.abs(probes).max() > 0.005
    assert (np.abs([*probes, *np.diff(probes, axis=0)]) <= [0.02 + 1e-9, 0.03 + 1e-9]).all()
    assert max(levels[8:]) < 0.401
    assert controller.gain[1] == approx([1, 2 * u[1]], abs=0.05)


def test_the_same_seed_gives_the_same_run():
    first, second = (case().run(25, learn=True, noise=1e-3, seed=3) for _ in range(2))
    assert first.u.tolist() == second.u.tolist()


@pytest.mark.parametrize(("key", "value"), [("learn", "yes"), ("filter_time", -1), ("interval", 0)])
def test_bad_settings_are_named(key, value):
    with pytest.raises(InputError, match=f"controller.{key}: got"):
        Controller(case().problem, **{key: value})


@pytest.mark.parametrize("seed", range(8))
def test_no_drift_is_taken_for_a_gain_from_any_start_and_matrix(seed):
    random = np.random.default_rng(seed)
    a, b = random.uniform(0.1, 0.9, 2)
    problem = Problem(inputs(None, a=(a, 0, 1), b=(b, 0, 1)), {"y": Output(), "z": Output()}, maximize=PROFIT)
    matrix = [random.uniform(0.2, 1, 2) * random.choice([-1, 1, 1], 2), [1, 0.3]]
    slope, time = random.uniform(-0.008, 0.008), random.uniform(8, 20)
    run = Case(problem, Algebraic(yields, gain=matrix)).run(
        80, learn=True, disturbance=lambda k: slope * k + 0.02 * np.sin(k / time)
    )
    assert run.u[-20:].mean(axis=0) == approx([0.4, 1 / 3], abs=0.03)


def test_a_slow_plant_is_learnt_along_a_flat_ridge():
    """The optimum is SciPy's. Without learning, the inputs end 9% of their range from it."""
    run = simulate(VARIANTS["evap_15_twin"].varied("learn", {"controller.learn": True, "time.steps": 500}))
    assert run.distance[-1] < 0.04
    assert run.outputs["X2"][10:].min() > 35


def test_the_answer_to_a_hidden_step_is_not_taken_for_a_gain():
    """The optimum is SciPy's. The cold spell alone takes the rooms 1.3 K below their limit."""
    (cold_spell,) = (case for case in unseen.cases() if case.name == "heating_twin_learn")
    run = simulate(cold_spell.varied("longer", {"time.steps": 600}))
    assert run.distance[-1] < 0.02  # 0.14 without learning
    assert run.outputs["Troom"][80:].min() > 19.8


def test_a_twin_that_has_been_exact_is_not_probed():
    run = simulate(VARIANTS["evap_15_feasible"].varied("learn", {"controller.learn": True}))
    assert run.moves <= 6


def test_the_two_reaction_twin_is_corrected_under_noise():
    """The optimum is SciPy's. Without learning, a fifth of the profit is lost."""
    noise = {f"outputs.{name}.noise": 5e-4 for name in ("XA", "XE", "XP", "XG")}
    for name in ("otto_20", "otto_20_lim"):
        run = simulate(VARIANTS[name].varied(name, noise | {"controller.learn": True, "time.steps": 100}))
        assert abs(run.loss) < 0.005
