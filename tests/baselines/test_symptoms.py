"""Runs that are plainly wrong get their warning, and sound ones get none. The paper's tunings provoke the faults."""

import numpy as np
import pytest

from ofo_cosim import Scenario, run, run_study
from ofo_cosim.results.report import write_report
from tests.plant.fmus import make_fmu
from tests.results.reactors import run_model
from tests.support import invoke, run_example, write_study

STEADY = {"signals.r": 1.3}
NOISE = {"outputs.cB.noise": 0.03}
SINE = {"signals.r": {"expression": "1 + 0.3*sin(time/400)"}}
QUICK_SINE = {"signals.r": {"expression": "1 + 0.2*sin(time/80) + 0.1*sin(time/131)"}}
_JITTER = 1.2 + 1e-3 * np.random.default_rng(0).normal(size=60)
JITTER = {"signals.r": {"steps": [[60 * k, value] for k, value in enumerate(_JITTER.tolist())]}}


def fixed(alpha, **more):
    return {"controller": {"tuning": "fixed", "alpha_max": alpha, **more}}


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        SINE,
        QUICK_SINE | fixed(100),
        JITTER,
        SINE | NOISE,
        STEADY | {"inputs.cAi.deadband": 0.3},
        STEADY | {"inputs.cAi.manual": [[0, "57 min"]]},
        {"signals.r": {"steps": [[0, 1.08], ["58 min", 1.4]]}},
        {"problem.minimize": "(cB - 1 - 0.2*sin(time/100))^2"},
        *(NOISE | {"seed": seed, "signals.r": r} for seed in range(2) for r in (1.08, 1.3)),
    ],
)
def test_a_sound_run_has_no_warning(tmp_path, overrides):
    result = run_example("cstr", tmp_path, overrides)
    assert (result.warnings, result.kpis["settled"]) == ([], 1)


@pytest.mark.parametrize(
    ("overrides", "kind", "words"),
    [
        *(
            (fixed(400) | more, "swinging", "lasting swing")
            for more in (STEADY, STEADY | NOISE, {}, SINE, JITTER)
        ),
        *((fixed(0.5) | more, "creeping", "still creeping") for more in (STEADY, STEADY | NOISE, JITTER)),
        (
            STEADY | fixed(300, sensitivity=[[0, 0], [0, -0.1]]),
            "worse_than_start",
            "worse than its feasible start",
        ),
        (STEADY | fixed(1, sensitivity=[[0, 0], [0, 0]]), "zero_gain", "gain was zero throughout"),
    ],
)
def test_a_wrong_run_says_so(tmp_path, overrides, kind, words):
    result = run_example("cstr", tmp_path, overrides)
    assert result.summary()["symptoms"] == [kind]
    assert words in result.warnings[0]
    assert result.kpis["settled"] == (kind not in ("swinging", "creeping"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noise", [0, 0.001])
@pytest.mark.parametrize("steps", [1, 2, 3, 5])
def test_a_run_that_is_too_short_has_not_settled(tmp_path, steps, noise):
    overrides = STEADY | fixed(20) | {"time.steps": steps, "outputs.cB.noise": noise}
    assert run_example("cstr", tmp_path, overrides).summary()["symptoms"] == ["creeping"]


def test_a_loss_that_a_signal_or_a_margin_causes_is_not_the_loops(tmp_path):
    dearer = {"signals.rent": {"steps": [[0, 0], [50, 100]]}, "problem.minimize": "(u1 - 0.5)^2 + rent"}
    on_the_limit = {
        "inputs.u2.start": 0,
        "inputs.u1.start": 0.5,
        "outputs.y.backoff": 0.2,
        "problem": {"maximize": "y"},
    }
    for overrides in (dearer, on_the_limit):
        result = run_example("toy", tmp_path, overrides | fixed(0.3))
        assert (result.objective[-1] > result.objective[0]) != result.header.maximize
        assert result.warnings == []


def test_a_loop_that_follows_its_setpoint_is_not_run_a_second_time(tmp_path):
    result = run_example("cstr", tmp_path, {"signals.r.expression": "1.08 + 0.3*sin(time/600)"})
    assert result.objective[-1] > 10 * result.objective[0]
    assert "held" not in result


def test_a_loop_that_ends_worse_than_held_inputs_says_so_though_a_signal_has_helped_it(tmp_path):
    overrides = STEADY | fixed(300, sensitivity=[[0, 0], [0, -0.1]])
    overrides |= {"signals.rent": {"steps": [[0, 9], [60, 0]]}, "problem.minimize": "(cB - r)^2 + rent"}
    result = run_example("cstr", tmp_path, overrides)
    assert result.objective[-1] < result.objective[0]
    assert result.summary()["symptoms"] == ["worse_than_start"]


def test_weather_inside_the_fmu_explains_a_swing_and_has_no_optimum(tmp_path):
    def cottage(alpha, **validation):
        return run_model(
            "Cottage",
            tmp_path,
            time={"interval": "2 h", "duration": "5 d"},
            inputs={"P": {}},
            outputs={"T": {}},
            problem={"minimize": "(T - 20)^2"},
            controller={"tuning": "fixed", "alpha_max": alpha, "sensitivity": [[6]]},
            validation=validation,
        )

    sound, wild = cottage(0.01), cottage(0.12, baselines=True)
    assert np.ptp(sound.inputs["P"][-12:]) > 1
    assert (sound.warnings, wild.summary()["symptoms"][0]) == ([], "swinging")
    assert np.isnan(wild.kpis["best_objective"])
    assert "keeps moving" in wild.summary()["optimum"]["reason"]


def test_a_study_counts_them_and_shows_the_spread(tmp_path):
    text = """
    set = { "signals.r" = 1.3, "controller" = { tuning = "fixed" }, "validation.baselines" = true }
    grid."controller.alpha_max" = [0.5, 60, 400, 500]
    """
    study = run_study(write_study(tmp_path, text), tmp_path / "study.h5", workers=1)
    summary = study.summary()
    assert [summary["symptoms"][kind] for kind in ("swinging", "creeping", "zero_gain")] == [2, 1, 0]
    assert summary["spreads"]["benefit"]["highest"] == study[1].kpis["benefit"]
    printed = invoke("batch", tmp_path / "study.toml", "-o", study.path, "--resume").stdout
    for said in (printed, write_report([study.path]).read_text(encoding="utf-8")):
        assert "2 of 4 cases end in a lasting swing" in said
    assert f"The first, of case 0: {study[0].warnings[0]}" in printed


def test_a_study_says_when_held_inputs_do_better_by_violating_a_limit(tmp_path):
    text = """
    set = { "problem" = { maximize = "cB" }, "controller" = {}, "validation" = { baselines = true } }
    grid."outputs.cB.max" = [5, 0.5]
    """
    done = invoke("batch", write_study(tmp_path, text), "-o", tmp_path / "study.h5", "--workers", 1)
    (line,) = (line for line in done.stdout.splitlines() if "lowest" in line)
    assert "case 1:" in line
    assert line.endswith("worse than with the inputs held at their start, which violates cB <= 0.5")


def test_an_output_that_follows_the_noise_of_another_does_not_swing(tmp_path):
    """From the optimum, the run covers so little ground that the bands are at their narrowest."""
    optimum = {"F1": 9.469, "F3": 24.72, "P100": 400, "F200": 217.7}
    overrides = {f"inputs.{name}.start": value for name, value in optimum.items()}
    overrides |= {
        "time.warmup": "settle",
        "outputs.X2.noise": 0.05,
        "time.duration": "72 h",
        "validation": {},
    }
    result = run_example("evaporator", tmp_path, overrides)
    assert 0 < np.ptp(result.outputs["F100"][48:]) < 0.01 * result.outputs["F100"][-1]
    assert result.warnings == []


def test_a_gain_of_zero_warns_once(tmp_path):
    fmu = make_fmu("y = 2;", derivatives=False)
    result = run(
        Scenario(
            plant={"model": str(fmu)},
            time={"interval": 1, "steps": 3},
            inputs={"u": {"start": 1, "min": 0, "max": 2}},
            outputs={"y": {}},
            problem={"minimize": "y^2"},
        )
    )
    (warning,) = result.warnings
    assert "gain was zero throughout" in warning
