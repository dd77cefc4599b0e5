import json
import os
import subprocess
import sys
import zipfile
from contextlib import suppress

import pytest

from ofo_cosim import load_scenario, open_result
from ofo_cosim.examples import list_examples
from ofo_cosim.setup import prepare
from ofo_cosim.study.cases import Cases
from ofo_cosim.study.preflight import refuse_misspelt_keys
from tests.support import ROOT, SCENARIOS, cli, invoke

CSTR = SCENARIOS / "cstr.toml"


def test_the_wheel_runs_its_example_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        assert {"ofo_cosim/py.typed", "ofo_cosim/scenario/scenario.schema.json"} <= set(wheel.namelist())
    (tmp_path / "site/ofo_cosim/_examples/models/CSTR.mo").write_text("from the wheel")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}

    assert cli("example", "cstr", "--to", ".", **options).returncode == 0
    assert (tmp_path / "models/CSTR.mo").read_text() == "from the wheel"
    done = cli("run", "cstr.toml", "--report", **options)
    (path,) = tmp_path.glob("results/*.h5")
    assert done.returncode == 0
    assert "60/60" in done.stderr
    assert path.name in done.stdout
    assert "PASS" in done.stdout
    assert open_result(path).kpis["mean_objective"] == pytest.approx(0.025049, abs=1e-6)
    assert path.with_suffix(".html").exists()


def test_an_unmet_requirement_is_exit_1(tmp_path):
    options = [
        "--set",
        "validation.require=mean_objective <= 0.01",
        "--json",
        "--report",
        tmp_path / "page.html",
    ]
    done = cli("run", CSTR, "-o", tmp_path / "run.h5", *options)
    summary = json.loads(done.stdout)
    assert (done.returncode, summary["status"], summary["passed"]) == (1, "completed", False)
    assert summary["requirements"][0]["value"] == pytest.approx(0.025049, abs=1e-6)
    assert summary["report"] == str(tmp_path / "page.html")


def test_bad_input_is_exit_2_with_a_traceback_only_on_request(tmp_path):
    arguments = ["run", CSTR, "-o", tmp_path / "run.h5", "--set", "controller.tunning=auto"]
    plain, debug = cli(*arguments), cli("--debug", *arguments)
    assert plain.returncode == debug.returncode == 2
    assert 'cstr.toml: controller.tunning: unknown key. Did you mean "tuning"?' in plain.stderr
    assert invoke("batch", CSTR).stderr.startswith(f"{CSTR}: this is a scenario")
    assert ("Traceback" in plain.stderr, "Traceback" in debug.stderr) == (False, True)
    assert not list(tmp_path.iterdir())


def test_a_folder_that_is_denied_is_exit_2(tmp_path):
    deny, allow = (["chmod", mode, tmp_path] for mode in ("500", "700"))
    if sys.platform == "win32":
        deny, allow = ["icacls", tmp_path, "/deny", "*S-1-1-0:(WD)"], ["icacls", tmp_path, "/reset"]
    subprocess.run(deny, check=True)
    try:
        with suppress(PermissionError):
            (tmp_path / "file").touch()
            pytest.skip("this user may write anywhere")
        done = cli("run", CSTR, "-o", tmp_path / "run.h5")
    finally:
        subprocess.run(allow, check=True)
    assert (done.returncode, "cannot write in the folder" in done.stderr) == (2, True)


def test_a_result_is_replaced_only_with_force(tmp_path):
    path = tmp_path / "run.h5"
    path.write_text("old")
    assert (invoke("run", CSTR, "-o", path).exit_code, path.read_text()) == (2, "old")
    done = invoke("run", CSTR, "-o", path, "--force", "--set", 'name="[bold]x[/red]\\u001b[2J"')
    assert (done.exit_code, open_result(path).rows) == (0, 61)
    assert "[bold]x[/red]\\x1b[2J" in done.stdout


@pytest.mark.parametrize("name", list_examples())
def test_a_copied_example_is_whole(tmp_path, name):
    assert invoke("example", name, "--to", tmp_path).exit_code == 0
    path = tmp_path / f"{name}.toml"
    if list_examples()[name][0] == "batch":
        refuse_misspelt_keys(Cases(path))
        path = Cases(path).file.path
    assert all(part.fmu.is_relative_to(tmp_path) for part in prepare(load_scenario(path)).plant.parts)


def test_copying_an_example_keeps_an_edited_file(tmp_path):
    (tmp_path / "toy.toml").write_text("mine")
    assert invoke("example", "toy", "--to", tmp_path).exit_code == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert 'Did you mean "cstr"' in invoke("example", "csrt").stderr


def test_a_scenario_may_name_a_modelica_file(tmp_path):
    assert invoke("build", ROOT / "models/Toy.mo", "-o", tmp_path / "Toy.fmu").exit_code == 0
    for index, model in enumerate([tmp_path / "Toy.fmu", ROOT / "models/Toy.mo"]):
        output = tmp_path / f"{index}.h5"
        done = invoke("run", SCENARIOS / "toy.toml", "--set", f"plant.model={model}", "-o", output, "--json")
        assert json.loads(done.stdout)["kpis"]["final_objective"] == pytest.approx(-1.625)
