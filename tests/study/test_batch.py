import csv
import json
import os
import shutil
import signal
import subprocess
import sys

import h5py
import numpy as np
import psutil
import pytest
from distributed import Client

from ofo_cosim import InputError, RunError, open_result, run_study
from ofo_cosim.running.shell import command_line
from tests.support import COMMAND, ROOT, SCENARIOS, invoke, wait_until, write_study

STUDY = """
seed = 3
samples = 6
set = { "plant.model" = "reactor.fmu", "signals.r.file" = "r.csv", "outputs.cB.noise" = 0.03, twin = {} }
grid."controller.tuning" = ["sdp", "auto"]
random."plant.parameters.V" = { uniform = [630, 770] }
"""


def study_with_files(folder, text=STUDY):
    shutil.copy(ROOT / "fmus/CSTR.fmu", folder / "reactor.fmu")
    (folder / "r.csv").write_text("time,r\n0,1.08\n300,1.3\n")
    return write_study(folder, text)


def assert_same_numbers(one, other):
    assert one.table()["status"].tolist() == other.table()["status"].tolist() == ["completed"] * len(one)
    for index in range(len(one)):
        for path in ("inputs/F", "measured/cB", "objective", "controller/scaling"):
            np.testing.assert_array_equal(one[index][path], other[index][path])


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    return run_study(study_with_files(folder), folder / "study.h5", workers=1)


def test_layout(local):
    with h5py.File(local.path) as root:
        assert (root.attrs["format"], root.attrs["status"]) == ("ofo-cosim-study", "completed")
        assert sorted(map(int, root["runs"])) == list(range(12))
        summary = root["summary"]
        assert summary["controller.tuning"].asstr()[:].tolist() == ["sdp"] * 6 + ["auto"] * 6
        for index in range(12):
            run = root["runs"][str(index)]
            assert summary["mean_objective"][index] == pytest.approx(run["objective"][1:].mean())
            stored = json.loads(run.attrs["scenario"])
            assert summary["plant.parameters.V"][index] == stored["plant"]["parameters"]["V"]


def test_the_worker_count_changes_no_number(local, tmp_path):
    assert_same_numbers(local, run_study(local.source, tmp_path / "study.h5", workers=3))


def test_compared_tunings_meet_the_same_noise(local):
    noise = np.array([run.measured["cB"] - run.outputs["cB"] for run in local])
    np.testing.assert_allclose(noise[:6], noise[6:], atol=1e-14)
    assert not np.allclose(noise[0], noise[1])


def test_the_summary_gives_a_command_that_repeats_a_case(local, tmp_path):
    invoke("export", local.path, "-o", tmp_path / "summary.csv")
    with (tmp_path / "summary.csv").open() as file:
        row = list(csv.DictReader(file))[8]
    program, arguments = row["command"].split(" ", 1)
    assert program == "ofo-cosim"
    subprocess.run(f"{command_line(*COMMAND)} {arguments} -o again.h5", shell=True, cwd=tmp_path, check=True)
    again = open_result(tmp_path / "again.h5")
    np.testing.assert_array_equal(again.measured["cB"], local[8].measured["cB"])
    assert again.kpis["mean_objective"] == float(row["mean_objective"])


def test_a_bad_value_fails_only_its_case(tmp_path):
    text = """
    cases = [
        { name = "=1+1", set = { "inputs.F.start" = "fast" } },
        { name = "b", set = { "inputs.F.start" = 1000 } },
        { name = "c", set = { "validation.require" = ["mean_objective <= 0"] } },
        { name = "d" },
    ]
    """
    done = invoke("batch", write_study(tmp_path, text), "-o", tmp_path / "study.h5", "--json", "--workers", 1)
    summary = json.loads(done.stdout)
    assert done.exit_code == 3
    assert [summary[key] for key in ("cases", "completed", "failed", "cases_passed")] == [4, 2, 2, 1]
    assert all("inputs.F" in case["message"] for case in summary["not_passed"][:2])
    invoke("export", tmp_path / "study.h5")
    assert "\n0,'=1+1," in (tmp_path / "study.csv").read_text()


@pytest.mark.parametrize("changed", ["r.csv", "study.toml", "reactor.fmu"])
def test_resume_refuses_changed_inputs(local, tmp_path, changed):
    study, path = study_with_files(tmp_path), shutil.copy(local.path, tmp_path)
    assert run_study(study, path, resume=True).status == "completed"
    with (tmp_path / changed).open("ab") as file:
        file.write(b'name = "other"\n' if changed == "study.toml" else b"600,1\n")
    with pytest.raises(InputError, match=f"cannot resume.*{changed.replace('study.toml', 'the study file')}"):
        run_study(study, path, resume=True)


@pytest.mark.parametrize(
    ("name", "cases"), [("rosenbrock_variants", 4), ("gas_lift_variants", 3), ("cstr_tunings", 11)]
)
def test_the_papers_studies(tmp_path, name, cases):
    table = run_study(SCENARIOS / f"{name}.toml", tmp_path / "study.h5", workers=1).table()
    assert table["status"].tolist() == ["completed"] * cases
    kpi, index, reference = {
        "rosenbrock_variants": ("final_objective", 3, 0.024790),
        "gas_lift_variants": ("final_objective", 0, 222.6042),
        "cstr_tunings": ("mean_objective", 6, 0.028995),
    }[name]
    assert table[kpi][index] == pytest.approx(reference, rel=5e-5)


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, each a process of its own, on loopback."""
    home = tmp_path / "cluster"
    home.mkdir()
    processes = []

    def start(*arguments):
        words = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        words += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json"]
        environment = os.environ | {"TMPDIR": str(home)}
        processes.append(subprocess.Popen(words, cwd=home, env=environment, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        wait_until((home / "scheduler.json").exists)
        with Client(scheduler_file=home / "scheduler.json", set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, processes, home
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_needs_no_shared_disk_and_survives_a_lost_worker(local, tmp_path, cluster):
    address, (_, *workers), home = cluster
    study = study_with_files(tmp_path)

    def sabotage(done, total):
        for name in ("reactor.fmu", "r.csv"):  # from now on the workers have only what they were sent
            (tmp_path / name).unlink(missing_ok=True)
        if done:
            workers[0].kill()

    result = run_study(study, tmp_path / "study.h5", scheduler=address, progress=sabotage)
    assert_same_numbers(local, result)
    assert any("was lost" in warning for warning in result.warnings)
    assert not psutil.Process(workers[1].pid).children()
    assert len(list(home.rglob("reactor.fmu"))) <= 1  # only the killed worker's copy


def test_dask_is_left_clean_by_sigterm_and_its_loss_keeps_the_cases(tmp_path, cluster):
    address, (scheduler, *workers), home = cluster
    study, path = write_study(tmp_path, "samples = 2000"), tmp_path / "study.h5"

    def stop(done, total):
        if done:
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(KeyboardInterrupt, match="SIGTERM"):
        run_study(study, path, scheduler=address, progress=stop)
    assert not any(psutil.Process(worker.pid).children() for worker in workers)
    assert not list(home.rglob("ofo-cosim-*"))
    with open_result(path) as result:
        assert result.status == "interrupted"
        before = result.summary()["completed"]

    def lose_the_scheduler(done, total):
        if done > before:
            scheduler.kill()

    with pytest.raises(RunError, match="Check its scheduler"):
        run_study(study, path, scheduler=address, resume=True, progress=lose_the_scheduler)
    summary = open_result(path).summary()
    assert (summary["status"], summary["failed"], summary["completed"] > before) == ("failed", 0, True)


def test_a_wrong_scheduler_address_is_bad_input(tmp_path):
    done = invoke(
        "batch", write_study(tmp_path, ""), "--scheduler", "nonsense://", "-o", tmp_path / "study.h5"
    )
    assert (done.exit_code, "no Dask scheduler answers" in done.stderr) == (2, True)
    assert not (tmp_path / "study.h5").exists()
