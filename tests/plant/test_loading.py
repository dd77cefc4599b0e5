"""Unpacking FMUs and loading their code."""

import math
import os
import struct
import subprocess
import sys
import zipfile

import pytest

from ofo_cosim.errors import InputError
from ofo_cosim.plant.fmi import archive
from ofo_cosim.plant.fmi.binary import split_command
from tests.plant.fmus import LIBRARY, compile_c, lag, make_fmu, needs_linux, repacked, with_xml
from tests.plant.rig import open_plant, trajectory

AFTER_ONE_SECOND = 2 * (1 - math.exp(-1))


def without(*prefixes):
    return lambda members: [members.pop(name) for name in list(members) if name.startswith(prefixes)]


def test_an_unpacked_fmu_runs_and_is_left_untouched(tmp_path):
    folder = tmp_path / "my plänt"
    with zipfile.ZipFile(lag()) as packed:
        packed.extractall(folder)
    before = sorted(folder.rglob("*"))
    assert trajectory(open_plant(folder), [[1.0]]) == pytest.approx(AFTER_ONE_SECOND)
    assert sorted(folder.rglob("*")) == before


def test_members_with_backslashes_are_found():
    fmu = repacked(lag(), lambda members: members.update({LIBRARY.replace("/", "\\"): members.pop(LIBRARY)}))
    plant = open_plant(repacked(fmu, without("sources")))
    assert trajectory(plant, [[1.0]]) == pytest.approx(AFTER_ONE_SECOND)


def test_sources_are_compiled_when_there_is_no_library():
    plant = open_plant(repacked(lag(), without("binaries")))
    assert trajectory(plant, [[1.0]]) == pytest.approx(AFTER_ONE_SECOND)
    assert any("C sources were compiled" in note for note in plant.observer.notes)


def test_a_source_file_that_is_not_listed_is_found_by_its_customary_name():
    def unlisted(members):
        without("binaries")(members)
        members["sources/all.c"] = members.pop("sources/quirky.c")

    fmu = with_xml(lag(), '<SourceFiles><File name="quirky.c" /></SourceFiles>', "")
    assert trajectory(open_plant(repacked(fmu, unlisted)), [[1.0]]) == pytest.approx(AFTER_ONE_SECOND)


def test_a_library_that_is_named_after_the_model_s_class_is_found():
    def misnamed(members):
        without("sources")(members)
        members[LIBRARY.replace("/m.", "/Site.Tank.")] = members.pop(LIBRARY)

    fmu = with_xml(lag(), 'modelIdentifier="m"', 'modelIdentifier="Site_Tank"')
    assert trajectory(open_plant(repacked(fmu, misnamed)), [[1.0]]) == pytest.approx(AFTER_ONE_SECOND)


@needs_linux
def test_a_library_for_another_processor_is_compiled_anew_or_named():
    def for_risc_v(members):
        members[LIBRARY] = members[LIBRARY][:18] + struct.pack("<H", 243) + members[LIBRARY][20:]

    foreign = repacked(lag(), for_risc_v)
    assert trajectory(open_plant(foreign), [[1.0]]) == pytest.approx(AFTER_ONE_SECOND)
    with pytest.raises(InputError, match="has a library for another processor"):
        open_plant(repacked(foreign, without("sources")))


def test_with_no_library_and_no_sources_the_platforms_are_named():
    def for_others(members):
        without("binaries", "sources")(members)
        members.update({"binaries/win32/m.dll": b"", "binaries/darwin32/m.dylib": b""})

    with pytest.raises(InputError, match=r"^plant\.model: .*has: darwin32, win32.*Export it again"):
        open_plant(repacked(lag(), for_others))


def test_sources_that_do_not_compile_show_the_compiler_s_words():
    broken = repacked(lag(), lambda members: members.update({"sources/model.h": b"#error no such luck"}))
    with pytest.raises(InputError, match=r"(?s)do not compile.*no such luck"):
        open_plant(repacked(broken, without("binaries")))


@needs_linux
def test_a_missing_library_is_named_and_one_that_comes_along_is_found(tmp_path):
    helper = tmp_path / "libgfortran.so.0"
    (tmp_path / "helper.c").write_text("double helper(void) { return 7; }")
    compile_c(tmp_path / "helper.c", "-o", helper, f"-Wl,-soname,{helper.name}")
    fmu = make_fmu("extern double helper(void); y = helper();", link=[helper])
    with pytest.raises(
        InputError, match=r"needs the library libgfortran\.so\.0.*Install the Fortran runtime"
    ):
        open_plant(repacked(fmu, without("sources")))
    complete = repacked(
        fmu, lambda members: members.update({LIBRARY.replace("m.so", helper.name): helper.read_bytes()})
    )
    assert trajectory(open_plant(complete), [[0.0]]) == [[7]]


def test_a_missing_function_is_named():
    with pytest.raises(InputError, match="lacks the function fmi2DoStep"):
        open_plant(lag(NO_STEP_FUNCTION=1))


def test_fmi_1_is_refused():
    with pytest.raises(
        InputError, match=r"FMI 1\.0, which is not supported\. Export the model again as FMI 2\.0"
    ):
        open_plant(with_xml(lag(), 'fmiVersion="2.0"', 'fmiVersion="1.0"'))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<LogCategories>", "<Unheard/><LogCategories>"),
        ('<Real start="0.0"', '<Real declaredType="Undefined" start="0.0"'),
        ('causality="output" variability="continuous"', 'causality="output" variability="fixed"'),
        ('fmiVersion="2.0"', 'fmiVersion="2.0.4"'),
    ],
)
def test_xml_that_fails_validation_runs_with_a_warning(old, new):
    plant = open_plant(with_xml(lag(), old, new))
    assert trajectory(plant, [[1.0]]) == pytest.approx(AFTER_ONE_SECOND)
    assert "breaks the FMI standard" in plant.observer.warnings[0]


def test_files_that_are_no_fmu_are_refused(tmp_path):
    (tmp_path / "pointer.fmu").write_text("version 1\noid sha256:0\n")
    with pytest.raises(InputError, match="is not an FMU, or it is damaged"):
        open_plant(tmp_path / "pointer.fmu")
    with pytest.raises(InputError, match=r"it has no modelDescription\.xml"):
        open_plant(repacked(lag(), without("modelDescription")))
    with pytest.raises(InputError, match=r"broken modelDescription\.xml"):
        open_plant(with_xml(lag(), "</ModelVariables>", ""))


@pytest.mark.parametrize(
    "member", ["../escaped", "resources/../../escaped", "/escaped", "..\\escaped", "C:/escaped"]
)
def test_no_member_lands_outside_the_folder(member):
    with pytest.raises(InputError, match="would land outside"):
        open_plant(repacked(lag(), lambda members: members.update({member: b"x"})))


def test_an_fmu_that_unpacks_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", 10**6)
    with pytest.raises(InputError, match="bytes when unpacked, and the limit is 1,000,000"):
        open_plant(repacked(lag(), lambda members: members.update({"resources/zeros": bytes(10**6)})))


def test_the_library_stays_loaded_from_run_to_run():
    fmu = make_fmu("y = instances_so_far;")
    counts = [trajectory(open_plant(fmu), [[0.0]]).item() for _ in range(3)]
    assert counts == sorted(set(counts))  # a reload would set the FMU's own count back


def test_an_fmu_is_unpacked_once_and_removed_however_the_process_ends(tmp_path):
    script = """
import multiprocessing, os, pathlib, sys, tempfile
from tests.plant.rig import open_plant

def run():
    for _ in range(3):
        open_plant(pathlib.Path(sys.argv[1])).close()
    print(len(os.listdir(tempfile.gettempdir())), flush=True)

run()
if sys.platform == "linux":
    worker = multiprocessing.get_context("fork").Process(target=run)
    worker.start()
    worker.join()
    run()
raise KeyboardInterrupt
"""
    environment = os.environ | {"TMPDIR": str(tmp_path), "PYTHONPATH": os.pathsep.join(sys.path)}
    result = subprocess.run(
        [sys.executable, "-c", script, lag()], env=environment, capture_output=True, text=True
    )
    assert result.stdout.split() == (["1", "2", "1"] if sys.platform == "linux" else ["1"]), result.stderr
    assert list(tmp_path.iterdir()) == []


def test_an_empty_resources_folder_is_there():
    path = f"resources + {len('file:///' if sys.platform == 'win32' else 'file://')}"
    fmu = lag(ON_INSTANTIATE=f"extern int access(const char *, int); if (access({path}, 0)) return NULL")
    assert trajectory(open_plant(fmu), [[1.0]])[0] == pytest.approx([2 - 2 / math.e])


def test_sources_may_put_the_models_name_before_each_function():
    def prefixed(members):
        del members[LIBRARY]
        source = members["sources/quirky.c"]
        members["sources/quirky.c"] = (
            b"#undef FMI2_OVERRIDE_FUNCTION_PREFIX\n#define FMI2_FUNCTION_PREFIX m_\n" + source
        )

    assert trajectory(open_plant(repacked(lag(), prefixed)), [[1.0]])[0] == pytest.approx([2 - 2 / math.e])


def test_a_library_under_any_name_is_taken_if_it_is_the_only_one():
    def rename(*names):
        def change(members):
            library = members.pop(LIBRARY)
            members.update({LIBRARY.replace("/m.", f"/{name}."): library for name in names})

        return repacked(lag(), change, "-".join(names))

    def without_sources(members):
        for name in [name for name in members if name.startswith("sources/")]:
            del members[name]

    assert trajectory(open_plant(rename("other")), [[1.0]])[0] == pytest.approx([2 - 2 / math.e])
    with pytest.raises(InputError, match=r"has no library m\.\w+ in \w+, only one\.\w+, two\."):
        open_plant(repacked(rename("one", "two"), without_sources))


def test_a_compiler_on_windows_keeps_its_backslashes():
    words = split_command(r'"C:\Program Files\mingw\gcc.exe" -IC:\include', windows=True)
    assert words == [r"C:\Program Files\mingw\gcc.exe", r"-IC:\include"]
