"""The scenario that `init` writes."""

import math
import re
import shutil
import sys
import tomllib
from functools import cache

import pytest

from ofo_cosim import InputError, RunError, Scenario, load_scenario, run
from ofo_cosim.onboarding import init
from ofo_cosim.onboarding.time_scale import TimeScale, find_time_scale
from tests.plant.exports import lags_in_a_row
from tests.plant.fmus import LIBRARY, lag, make_fmu, repacked, tank
from tests.support import ROOT, invoke


def written(model, folder):
    path = init(model, folder / "start.toml")
    text = path.read_text(encoding="utf-8")
    return text, tomllib.loads(text)


def run_with(objective, folder):
    """Add the one line that the scenario lacks, and run it."""
    with (folder / "start.toml").open("a", encoding="utf-8") as file:
        file.write(f'minimize = "{objective}"\n')
    return run(load_scenario(folder / "start.toml"), folder / "run.h5")


def line_of(key, text):
    return next(line for line in text.splitlines() if line.startswith(f"{key} = "))


def test_a_well_described_fmu_needs_only_the_objective(tmp_path):
    text, tables = written(tank(), tmp_path)
    assert tables["inputs"] == {
        "inflow": {"start": 1.0, "min": 0.5, "max": 2.0},
        "valve": {"start": 1.0, "min": 0.5, "max": 1.5},
    }
    assert line_of("inflow", text).endswith("# [m3/s] Feed")
    assert line_of("level", text) == "level = {}  # [m]"
    assert float(re.search(r"settles in (\S+) s", text)[1]) == pytest.approx(2 * math.log(50), rel=0.1)
    assert (tables["time"]["interval"], tables["validation"]) == (10, {"baselines": True})
    with pytest.raises(InputError, match="minimize"):
        run(load_scenario(tmp_path / "start.toml"), tmp_path / "run.h5")
    result = run_with("(level - 2.25)^2 + (outflow - 1.2)^2", tmp_path)
    assert [result.inputs["inflow"][-1], result.inputs["valve"][-1]] == pytest.approx([1.2, 0.8], rel=1e-3)


def test_what_the_fmu_does_not_say_is_marked_and_it_still_runs(tmp_path):
    text, _ = written(lag(derivatives=False), tmp_path)
    assert line_of("u", text) == "u = { start = 0.0 }  # DECIDE: start, min, max."
    assert run_with("(y - 3)^2", tmp_path).inputs["u"][-1] == pytest.approx(1.5, rel=1e-3)


def test_a_modelica_model_serves_as_well(tmp_path):
    _, tables = written(ROOT / "models" / "CSTR.mo", tmp_path)
    assert (list(tables["inputs"]), list(tables["outputs"])) == (["F", "cAi"], ["cA", "cB"])
    assert run_with("(cB - 1.2)^2", tmp_path).outputs["cB"][-1] == pytest.approx(1.2, abs=1e-4)


def test_array_elements_get_names_that_can_stand_in_expressions(tmp_path):
    text, tables = written(lags_in_a_row(), tmp_path)
    assert tables["inputs"]["u_2"]["variable"] == "u[2]"
    assert tables["outputs"] == {"y_1": {"variable": "y[1]"}, "y_2": {"variable": "y[2]"}}
    assert '# gear = "low"' in text
    assert run_with("(y_1 - 1)^2 + (y_2 - 3)^2", tmp_path).inputs["u_2"][-1] == pytest.approx(2, rel=1e-3)


def test_names_and_descriptions_stay_text(tmp_path):
    hostile = 'x"\n[controller]\ntuning = "fixed"'
    fmu = make_fmu(
        "e = a_b + 2*in_1; q = e; r = e;",
        inputs={"a.b": {"start": 1.0, "description": hostile, "unit": hostile}, "'in\" = 1'": 1.0},
        outputs=("e", "q²", "r°"),
        parameters={"k\n[twin]": 1.0},
        tool=hostile,
        name="my plänt #1",
    )
    _, tables = written(fmu, tmp_path)
    assert set(tables) == {"name", "plant", "time", "inputs", "outputs", "signals", "validation", "problem"}
    assert [table["variable"] for table in tables["inputs"].values()] == ["a.b", "'in\" = 1'"]
    assert run_with("(e - 7)^2", tmp_path).outputs["e"][-1] == pytest.approx(7)


def test_with_no_declared_inputs_or_outputs_it_takes_tunable_parameters_and_states(tmp_path):
    parameters = {"k": {"start": 1.0, "variability": "tunable"}}
    fmu = make_fmu("der_x = 3*k - x;", states={"x": 0.0}, inputs={}, outputs=(), parameters=parameters)
    assert "The FMU declares no outputs" in written(fmu, tmp_path)[0]
    assert run_with("(x - 6)^2", tmp_path).inputs["k"][-1] == pytest.approx(2, rel=1e-3)


def test_an_output_that_does_not_settle_is_marked_and_the_others_set_the_interval(tmp_path):
    fmu = make_fmu(
        "der_w = u - w; der_a = w; speed = w; angle = a;",
        states={"w": 0.0, "a": 0.0},
        outputs=("speed", "angle"),
    )
    text, tables = written(fmu, tmp_path)
    assert "DECIDE: it does not settle" in line_of("angle", text)
    assert (line_of("speed", text), tables["time"]["interval"]) == ("speed = {}", 5)


@pytest.mark.parametrize("fault", ["crashed in", "has no library"])
def test_an_fmu_that_does_not_run_here_still_gets_a_scenario_that_says_so(tmp_path, fault):
    fmu = make_fmu("abort();")
    if fault == "has no library":
        fmu = repacked(
            fmu, lambda members: [members.pop(n) for n in (LIBRARY, "sources/quirky.c", "sources/model.h")]
        )
    text, tables = written(fmu, tmp_path)
    assert list(tables["inputs"]) == ["u"]
    assert re.search(f"DECIDE: about the settling time.*{fault}", text.replace("\n#", ""))


@cache
def slow_lag():
    return make_fmu(
        "der_x = (on*u + wave*csin(2*M_PI*time/86400) - x)/tau; y = 290 + x/100; power = on*u;",
        states={"x": 0.0},
        inputs={"u": 0.0, "on": {"type": "Boolean", "start": True}},
        outputs=("power", "y"),
        parameters={"tau": 1.0, "wave": 0.0},
        interfaces=("me",),
    )


def time_scale(**parameters):
    plant = {"model": slow_lag(), "parameters": parameters}
    tables = {"inputs": {"u": {}}, "outputs": {"power": {}, "y": {}}, "problem": {"minimize": "0"}}
    found = TimeScale()
    find_time_scale(Scenario(plant=plant, time={"interval": 1, "steps": 50}, **tables), found, None)
    return found


@pytest.mark.parametrize("tau", [1e-3, 300.0, 1e6])
def test_the_settling_time_is_found_from_milliseconds_to_weeks(tau):
    found = time_scale(tau=tau)
    assert found.seconds == pytest.approx(tau * math.log(50), rel=0.12)
    assert not (found.is_bound or found.keeps_moving or found.unsettled)


def test_the_settling_time_is_found_in_the_weather():
    found = time_scale(tau=2e4, wave=500.0)
    assert (found.seconds, found.keeps_moving) == (pytest.approx(2e4 * math.log(50), rel=0.2), True)


def test_the_command_says_when_it_does_not_know_the_settling_time(tmp_path):
    fmu = make_fmu("y = on*u;", inputs={"u": 0.0, "on": {"type": "Boolean", "start": False}})
    printed = invoke("init", fmu, "-o", tmp_path / "start.toml").stdout
    assert "The settling time is unknown" in printed and "left false: on." in printed


def test_an_fmu_with_nothing_to_move_is_refused(tmp_path):
    with pytest.raises(InputError, match="has no real input, so there is no loop to close"):
        init(make_fmu("y = 1;", inputs={}), tmp_path / "start.toml")
    assert list(tmp_path.iterdir()) == []


def test_the_command_writes_beside_the_user_and_replaces_only_with_force(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(lag(), "my plant.fmu")
    (tmp_path / "my plant.toml").write_text("mine")
    assert invoke("init", "my plant.fmu").exit_code == invoke("init", "missing.fmu").exit_code == 2
    assert invoke("init", "my plant.fmu", "-o", "my plant.fmu", "--force").exit_code == 2
    assert (tmp_path / "my plant.toml").read_text() == "mine"
    quoted = '"my plant.toml"' if sys.platform == "win32" else "'my plant.toml'"
    assert f"ofo-cosim check {quoted}" in invoke("init", "my plant.fmu", "--force").stdout
    assert tomllib.loads((tmp_path / "my plant.toml").read_text())["plant"]["model"] == "my plant.fmu"


def test_a_plant_that_fails_in_its_second_interval_gets_no_settling_time(tmp_path):
    text, _ = written(make_fmu("y = time > 1.5 ? NAN : u;", derivatives=False), tmp_path)
    assert "A step test did not find that" in text and "NaN" in text


def test_the_position_of_a_free_mass_is_marked_and_suggests_no_long_interval(tmp_path):
    fmu = make_fmu("der_x = v; der_v = u; y = x;", states={"x": 0.0, "v": 0.0}, derivatives=False)
    text, tables = written(fmu, tmp_path)
    assert "it does not settle" in line_of("y", text)
    assert tables["time"]["interval"] == 1


def test_a_swing_that_never_shows_a_mean_says_nothing_of_a_time_scale():
    chaotic = make_fmu(
        "y = x;",
        states={"x": 0.3},
        after_step="x = (3.9 + u/1000)*x*(1 - x);",
        derivatives=False,
        macros={"INNER_STEP": 1e4},
    )
    tables = {"inputs": {"u": {}}, "outputs": {"y": {}}, "problem": {"minimize": "0"}}
    scenario = Scenario(plant={"model": chaotic, "step": 1e4}, time={"interval": 1e4, "steps": 50}, **tables)
    found = TimeScale()
    with pytest.raises(RunError, match="y swings too much for its mean to show"):
        find_time_scale(scenario, found, None)
    assert (found.seconds, found.at_least) == (None, 0)


def test_an_fmu_that_cannot_start_is_not_said_to_have_a_log_below(tmp_path):
    text = written(make_fmu('FAIL("no table"); y = u;'), tmp_path)[0].replace("\n#", "")
    assert "`ofo-cosim check` shows its log." in text and "log below" not in text
