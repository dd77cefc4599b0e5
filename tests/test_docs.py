"""The manual's examples run, its links lead somewhere, and its reference is whole."""

import json
import os
import re
import shlex
import subprocess
import sys
import sysconfig
import tomllib

import h5py
import jsonschema
import pandas as pd
import pytest
import typer

import ofo_cosim
from ofo_cosim.cli.app import app
from ofo_cosim.results.kpis import OVERALL
from ofo_cosim.scenario import json_schema
from ofo_cosim.scenario.file_options import FileOptions
from ofo_cosim.scenario.table import read_samples
from ofo_cosim.setup import prepare
from ofo_cosim.study.cases import Cases
from ofo_cosim.study.preflight import refuse_misspelt_keys
from ofo_cosim.study.schema import Study
from tests.support import ROOT, SCENARIOS, cli, invoke, run_example

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
# Pages whose commands need nothing but the examples. The others test their own.
WALK_THROUGHS = ["cli.md", "examples.md", "paper.md", "scenario.md", "studies.md"]


def text(*names):
    return "".join(PAGES[name].read_text(encoding="utf-8") for name in names)


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(name), re.MULTILINE | re.DOTALL)


def keys(schema):
    return {
        name: set(table["properties"]) for name, table in (schema.get("$defs", {}) | {"": schema}).items()
    }


@pytest.mark.parametrize(
    "code", [pytest.param(code, id=name) for name in PAGES for code in blocks(name, "python")]
)
def test_python_examples(tmp_path, code):
    environment = os.environ | {"PATH": f"{sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def run_commands(name, folder):
    lines = re.findall(r"^\$ ofo-cosim (.*)", "".join(blocks(name, "console")), re.MULTILINE)
    assert lines
    for line in lines:
        done = cli(*shlex.split(line, comments=True), cwd=folder)
        assert done.returncode == ("# exit status 1" in line), done.stdout + done.stderr


@pytest.mark.parametrize("name", WALK_THROUGHS)
def test_commands(tmp_path, name):
    run_commands(name, tmp_path)


def test_the_commissioning_study_leads_to_its_decision(tmp_path):
    run_commands("commissioning.md", tmp_path)
    runs = pd.read_csv(tmp_path / "commissioning.csv")
    designed, careful = (runs[runs["case"] == name] for name in ("as designed", "with margins"))
    assert designed["max_violation_X2_min"].max() > 0.2
    assert careful["passed"].all() and len(careful) == 5
    assert careful["benefit"].median() == pytest.approx(designed["benefit"].median(), rel=0.1)
    assert careful["benefit"].corr(careful["plant.parameters.h1"]) > 0.8


def test_the_example_files(tmp_path):
    invoke("example", "cstr", "--to", tmp_path)
    for name, language in (("scenario.md", "toml"), ("studies.md", "toml"), ("signal-tables.md", "csv")):
        (tmp_path / name).write_text(blocks(name, language)[0], encoding="utf-8")
    assert prepare(ofo_cosim.load_scenario(tmp_path / "scenario.md")).header.steps == 60
    study = Cases(tmp_path / "studies.md")
    refuse_misspelt_keys(study)
    assert len(study) == 400
    samples = read_samples(tmp_path / "signal-tables.md", "r", FileOptions())
    assert (samples.times, samples.values) == ([0, 300], [1.08, 1.4])


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    prose = re.sub(r"```.*?```|`.*?`", "", text(name), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = PAGES[name].parent / (target or name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
    assert name == "README.md" or f"(docs/{name})" in text("README.md")


def test_every_key_is_in_the_reference():
    for schema, pages in (
        (json_schema.json_schema(), ("scenario.md", "signal-tables.md")),
        (Study.model_json_schema(), ("studies.md",)),
    ):
        words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text(*pages)))))
        assert set().union(*keys(schema).values()) <= words


def test_every_command_and_option_is_in_the_reference():
    page = text("cli.md")
    for name, command in typer.main.get_command(app).commands.items():
        assert f"`ofo-cosim {name}" in page
        for option in (
            option for parameter in command.params for option in parameter.opts if option[0] == "-"
        ):
            assert f"`{option}" in page


def test_every_result_path_and_public_name_is_in_the_reference(tmp_path):
    with h5py.File(run_example("cstr", tmp_path).path) as root:
        paths = []
        root.visit(paths.append)
        names = [
            *root.attrs,
            *OVERALL,
            *(re.sub(r"/(F|cAi|cA|cB|r)$", "/NAME", f"/{path}") for path in paths),
        ]
    assert [name for name in names if f"`{name}" not in text("results.md")] == []
    assert [name for name in ofo_cosim.__all__ if f"`{name}" not in text("python.md")] == []
    assert all(callable(getattr(ofo_cosim, name)) for name in ofo_cosim.__all__)


def test_the_shipped_json_schema_is_current_and_takes_the_examples():
    shipped = json.loads(json_schema.PATH.read_text(encoding="utf-8"))
    assert keys(shipped) == keys(json_schema.json_schema())
    for path in SCENARIOS.glob("*.toml"):
        if "plant" in (tables := tomllib.loads(path.read_text(encoding="utf-8"))):
            jsonschema.validate(tables, shipped)
            with pytest.raises(jsonschema.ValidationError):
                jsonschema.validate(tables | {"controller": {"tunning": "sdp"}}, shipped)
