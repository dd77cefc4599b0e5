"""Who may import whom, and what may load when."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "ofo_cosim"
LAYERS = {
    "errors": set(),
    "examples": {"errors"},
    "expressions": {"errors"},
    "cache": set(),
    "folders": set(),
    "modelica": {"cache", "folders"},
    "control": {"errors", "expressions"},
    "plant": {"errors", "cache", "folders"},
    "gains": {"errors", "plant"},
    "site": {"errors", "plant"},
    "scenario": {"errors", "expressions"},
    "results": {"errors", "expressions", "folders"},
    "baselines": {"errors", "control", "plant", "gains", "site", "results", "setup"},
    "setup": {"errors", "expressions", "modelica", "control", "plant", "site", "scenario", "results"},
    "master": {"control", "plant", "gains", "site", "results", "setup", "baselines"},
    "running": {"errors", "scenario", "results", "setup", "master"},
    "study": {"errors", "plant", "scenario", "results", "setup", "running"},
    "onboarding": {
        "errors",
        "expressions",
        "modelica",
        "control",
        "plant",
        "gains",
        "site",
        "baselines",
        "scenario",
        "results",
        "setup",
        "running",
    },
}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


def imports(layer):
    for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]:
        yield from imports_of(path)


def test_every_layer_has_its_rule():
    found = {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")}
    assert found - {"__init__", "__main__", "cli"} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    assert {name[1] for name in imports(layer) if name[0] == "ofo_cosim"} - {layer} <= LAYERS[layer]


def test_no_imports_run_in_a_circle():
    """Those inside functions and under TYPE_CHECKING count too. Modelica's evaluator is recursive by nature."""
    paths = {path.relative_to(ROOT).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}
    paths = {name[:-1] if name[-1] == "__init__" else name: path for name, path in paths.items()}
    evaluator = ("ofo_cosim", "modelica", "lowering", "expressions")
    graph = {
        name: {tuple(it if tuple(it) in paths else it[:-1]) for it in imports_of(path)}
        & paths.keys() - {evaluator}
        for name, path in paths.items()
    }
    assert set(TopologicalSorter(graph).static_order()) == set(paths)


def test_the_controller_knows_no_fmu_and_no_file():
    assert not {name[0] for name in imports("control")} & {"fmpy", "h5py", "pathlib", "os", "io", "tomllib"}


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("sys.argv[1:] = ['run', '--help']; import ofo_cosim.__main__", "numpy scipy h5py casadi fmpy"),
        ("from ofo_cosim import Controller", "fmpy h5py cvxpy pydantic"),
        ("import ofo_cosim.master", "cvxpy pandas plotly distributed"),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, absent):
    script = f"import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr)); {code}"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr
    assert "ofo_cosim" in loaded.split()
    assert not set(loaded.split()) & set(absent.split())
