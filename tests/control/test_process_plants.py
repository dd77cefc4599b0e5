"""`auto`, with its default settings, meets its targets on classic plants of process control.

The optima are SciPy's, from benchmarks/plants. `python -m benchmarks suite` runs all of their variants in full.
"""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks import targets
from benchmarks.cases import VARIANTS, simulate
from tests.support import run_example


def shortened(name, steps, overrides=None):
    return simulate(VARIANTS[name].varied(name, {"time.steps": steps} | (overrides or {})))


def assert_met(target, runs):
    measured, is_met = target.measure(runs)
    assert is_met, f"{target.label}: {measured}. The target: {target.goal}."


@pytest.mark.parametrize(
    ("name", "inputs", "variant"),
    [
        ("evaporator", {"P100": 300, "F1": 20, "F3": 100, "F200": 400}, "evap_15"),
        ("column", {"L": 3, "V": 3}, "col_60_zF"),
    ],
)
def test_the_examples_pass_and_end_at_the_optimum(tmp_path, name, inputs, variant):
    result, best = run_example(name, tmp_path), VARIANTS[variant]
    assert result.passed and not result.summary()["symptoms"]
    assert result.kpis["best_objective"] == pytest.approx(best.best_objective, rel=1e-4)
    for key, span in inputs.items():
        assert result.inputs[key][-1] == pytest.approx(best.best_inputs[key], abs=span / 100)


def test_the_evaporator_travels_along_its_purity_limit():
    assert_met(targets.EVAPORATOR, [shortened("evap_15_feasible", 70)])


@pytest.mark.parametrize("twin", [{}, {"parameters": {"UA2": 6.5}}, {"parameters": {"UA2": 7.8}}], ids=str)
def test_noise_does_not_send_the_evaporator_along_its_ridge(twin):
    best = VARIANTS["evap_15"].best_inputs
    start = {f"inputs.{name}.start": value for name, value in best.items()}
    noisy = {"twin": twin, "outputs.X2.noise": 0.05, "time.warmup": "settle", "seed": 1}
    run = shortened("evap_15", 70, start | noisy)
    assert run.outputs["X2"][30:] == pytest.approx(35.5, abs=0.5)


def test_the_column_recovers_from_a_hidden_change_of_feed():
    assert_met(targets.FEED_STEP, [shortened("col_60_zF_long", 100), shortened("col_600_zF_long", 64)])


def test_the_column_reaches_its_setpoints_with_only_a_matrix_of_wrong_input_gains():
    run = simulate(VARIANTS["colsp_60_gain_matrix_long"])
    assert_met(targets.WRONG_MATRIX, [run])
    assert run.moves < 200 and run.outputs["xD"].min() > 0.985


def test_the_column_is_steady_with_wrong_input_gains():
    assert_met(targets.WRONG_GAINS, [shortened("col_600_gain", 100)])


@pytest.mark.parametrize("interval", [5, 15, 60])
@pytest.mark.parametrize("start", [350, 390, 500])
def test_the_reversible_reactor_does_not_cycle(interval, start):
    assert_met(targets.REVERSIBLE, [shortened(f"rev_{interval}", 60, {"inputs.Ti.start": start})])


@pytest.mark.parametrize("interval", [12, 60, 240, 500])
def test_the_runaway_reactor_does_not_ignite(interval):
    run = shortened(f"run_{interval}", 40)
    assert_met(targets.RUNAWAY, [run])

    def rates(_, state, coolant):
        CA, T = state
        r = 7.2e10 * np.exp(-8750 / T) * CA
        return np.array([1 - CA - r, 350 - T + 5e4 / 239 * (r + (coolant - T) / 100)]) / 60

    state, peak = [run.outputs["CA"][0], run.outputs["T"][0]], 0
    for coolant in run.case.best_inputs["Tc"] + 40 * run.inputs[1:, 0]:
        path = solve_ivp(
            rates, (0, interval), state, args=(coolant,), dense_output=True, rtol=1e-8, atol=1e-8
        )
        state, peak = path.y[:, -1], max(peak, path.sol(np.linspace(0, interval, 200))[1].max())
    assert peak <= 331
    assert run.path["T"].max() == pytest.approx(peak, abs=0.02)


def test_the_runaway_reactor_with_a_twin_that_ignites_first():
    assert_met(targets.HOT_TWIN, [shortened("run_60_twinhot", 60)])


def test_the_neutraliser_has_no_bursts_with_a_wrong_twin():
    assert_met(targets.NEUTRALISER, [simulate(case) for case in targets.NEUTRALISER.cases])


def test_the_feeder_follows_a_fluctuating_disturbance():
    assert_met(
        targets.FEEDER, [shortened(case.name, 80, {"time.sample": 10}) for case in targets.FEEDER.cases]
    )
