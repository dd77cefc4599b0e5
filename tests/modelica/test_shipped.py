"""The FMUs under fmus/, and through them what every FMU offers."""

import ctypes
import re
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest

from ofo_cosim.modelica import build_fmu
from ofo_cosim.modelica.export.compiler import this_platform
from tests.modelica.harness import Fmu, solve_ode
from tests.support import ROOT

NAMES = sorted(path.stem for path in (ROOT / "models").glob("*.mo"))


def members(path, *folders):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist() if name.startswith(folders)}


def test_each_fmu_has_its_model():
    assert sorted(path.stem for path in (ROOT / "fmus").glob("*.fmu")) == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_is_not_stale(tmp_path, name):
    """model.c holds a digest of the source. Beyond that its text depends on CasADi's version, so numbers decide."""
    shipped = Fmu(ROOT / "fmus" / f"{name}.fmu", tmp_path / "shipped")
    fresh = Fmu(build_fmu(ROOT / "models" / f"{name}.mo", tmp_path), tmp_path / "fresh")
    contents = [members(fmu.path, "modelDescription.xml", "sources/") for fmu in (shipped, fresh)]
    differing = {key for key in {*contents[0], *contents[1]} if contents[0].get(key) != contents[1].get(key)}
    assert differing <= {"sources/model.c"}, "Build the shipped FMUs again, as docs/architecture.md says."
    old, new = (fmu.start().step(60) for fmu in (shipped, fresh))
    assert old.get(*fresh.variables) == pytest.approx(new.get(*fresh.variables), rel=1e-9)
    old.check_derivatives()


@pytest.mark.parametrize("name", NAMES)
def test_has_binaries_for_every_platform(name):
    binaries = members(ROOT / "fmus" / f"{name}.fmu", "binaries/")
    assert binaries[f"binaries/linux64/{name}.so"].startswith(b"\x7fELF")
    assert binaries[f"binaries/win64/{name}.dll"].startswith(b"MZ")
    universal = binaries[f"binaries/darwin64/{name}.dylib"]
    assert struct.unpack_from(">II", universal) == (0xCAFEBABE, 2)
    slices = [struct.unpack_from(">5I", universal, 8 + 20 * i) for i in range(2)]
    assert [cpu for cpu, *_ in slices] == [0x01000007, 0x0100000C]  # x86-64 and ARM64
    assert all(universal[offset:].startswith(b"\xcf\xfa\xed\xfe") for _, _, offset, _, _ in slices)
    for binary in binaries.values():
        assert b"fmi2DoStep" in binary and b"fmi2GetDerivatives" in binary
        assert not re.search(rb"/(tmp|home|root|work|Users)/|site-packages", binary)


@pytest.fixture
def cstr(tmp_path):
    return Fmu(ROOT / "fmus" / "CSTR.fmu", tmp_path)


def test_variables_keep_their_names_units_bounds_and_descriptions(cstr):
    feed = cstr.variables["F"]
    assert (feed.causality, feed.unit, feed.description) == ("input", "l/min", "Feed flow")
    assert [float(feed.min), float(feed.start), float(feed.max)] == [0, 350.15, 634]
    assert (cstr.variables["V"].causality, cstr.variables["cB"].causality) == ("parameter", "output")
    rate = next(unknown for unknown in cstr.description.derivatives if unknown.variable.name == "der(cB)")
    assert {variable.name for variable in rate.dependencies} == {"F", "cA", "cB"}


def test_the_reactor_against_scipy(cstr):
    def per_second(_, c):
        dilution = 500 / 650
        a = dilution * (10.15 - c[0]) - 5 / 6 * c[0] - c[0] ** 2 / 6
        return np.array([a, -dilution * c[1] + 5 / 6 * c[0] - 5 / 3 * c[1]]) / 60

    cstr.check(
        300,
        lambda t: dict(zip(("cA", "cB"), solve_ode(per_second, [2.82, 1.08], t), strict=True)),
        F=500,
        V=650,
    )


def test_a_saved_state_repeats_the_run_in_another_instance(cstr):
    first, second = cstr.start(F=500).step(30), cstr.start()
    second.restore(first)
    assert second.step(30).get("cA", "cB") == first.step(30).get("cA", "cB")


@pytest.mark.skipif(sys.platform == "win32", reason="with a prefix, the header exports nothing from a DLL")
def test_the_sources_of_two_fmus_link_into_one_library(tmp_path):
    """With the standard's own header, which puts FMI2_FUNCTION_PREFIX before each name. fmpy's copy does not."""
    for header in (Path(fmpy.__file__).parent / "c-code").glob("fmi2*.h"):
        text = header.read_text().replace(
            "#define fmi2FullName(name) name",
            "#define PASTE(a, b) a ## b\n#define JOIN(a, b) PASTE(a, b)\n"
            "#define fmi2FullName(name) JOIN(FMI2_FUNCTION_PREFIX, name)",
        )
        (tmp_path / header.name).write_text(text)
    for name in ("CSTR", "Toy"):
        fmpy.extract(ROOT / "fmus" / f"{name}.fmu", tmp_path / name)
    files = map(str, tmp_path.glob("*/sources/*.c"))
    command = [
        sys.executable,
        "-m",
        "ziglang",
        "cc",
        "-shared",
        "-fPIC",
        "-w",
        "-g0",
        "-fno-sanitize=undefined",
        "-I.",
    ]
    subprocess.run(
        [*command, "-s", "-target", this_platform().targets[0], *files, "-o", "both.so"],
        cwd=tmp_path,
        check=True,
    )
    library = ctypes.CDLL(str(tmp_path / "both.so"))
    for function in (library.CSTR_fmi2GetVersion, library.Toy_fmi2GetVersion):
        function.restype = ctypes.c_char_p
        assert function() == b"2.0"
    assert not hasattr(library, "fmi2DoStep")
