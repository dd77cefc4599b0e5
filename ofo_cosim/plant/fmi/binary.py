"""Finding an FMU's library for this computer, and building it from the FMU's C sources if there is none."""

import importlib.util
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import fmpy
from fmpy.model_description import SourceFileSet

from ofo_cosim.cache import cache_directory
from ofo_cosim.errors import InputError
from ofo_cosim.folders import prepare_folder
from ofo_cosim.plant.fmi.archive import digest, unpacked
from ofo_cosim.plant.fmi.description import Description

ELF_PROCESSORS = {3: "x86", 40: "aarch32", 62: "x86_64", 183: "aarch64"}
MACH_O_PROCESSORS = {0x01000007: "x86_64", 0x0100000C: "aarch64"}
COMPILER_OUTPUT_LINES = 8

_compiled: set[Path] = set()


def library_path(description: Description, interface: str) -> Path:
    """The library for this computer, in its standard place within the unpacked FMU."""
    folder = unpacked(description.archive)
    identifier = description.interfaces[interface].identifier
    if Path(identifier).name != identifier or not identifier:
        raise InputError(
            f'{description.name} gives "{identifier}" as the name of its library. Export it again.'
        )
    platforms = [fmpy.platform, fmpy.platform_tuple][:: 1 if description.fmi_version == 2 else -1]
    standard, other = (
        folder / "binaries" / p / (identifier + fmpy.sharedLibraryExtension) for p in platforms
    )
    if _runs_here(standard):
        return standard
    if _runs_here(other):  # FMI 2.0.5 allows the folder names of FMI 3
        shutil.copytree(other.parent, standard.parent, dirs_exist_ok=True)
    elif misnamed := _misnamed(standard):
        shutil.copyfile(misnamed, standard)
    else:
        compile_library(description, identifier, standard, _what_is_missing(description, standard))
    return standard


def was_compiled(description: Description, interface: str) -> bool:
    """Whether the library in use was built here from the FMU's sources."""
    return library_path(description, interface) in _compiled


def compile_library(description: Description, identifier: str, target: Path, problem: str) -> None:
    """Build `target` from the FMU's sources, or take it from the cache. `problem` says why it is needed."""
    sources = unpacked(description.archive) / "sources"
    builds = [build for build in description.builds if build.modelIdentifier == identifier]
    file_sets: list[Any] = next((build.sourceFileSets for build in builds or description.builds), [])
    if not file_sets and (sources / "all.c").is_file():  # the custom for an FMU that lists no files
        file_sets = [SourceFileSet(sourceFiles=["all.c"])]
    if not file_sets or not sources.is_dir():
        raise InputError(
            f"{problem}, and it lists no C sources from which to build one. "
            "Export it again on a computer like this one, or with its source code included."
        )
    cached = (
        cache_directory() / "libraries" / f"{digest(description.archive)}-{fmpy.platform_tuple}" / target.name
    )
    target.parent.mkdir(parents=True, exist_ok=True)
    target.unlink(missing_ok=True)
    if cached.is_file():
        shutil.copyfile(cached, target)
    else:
        command = [*_compiler(problem), *_arguments(description, identifier, file_sets), "-o", str(target)]
        result = subprocess.run(command, cwd=sources, capture_output=True, text=True, errors="replace")
        if result.returncode:
            lines = result.stderr.splitlines()
            errors = [line for line in lines if "error" in line or "undefined" in line] or lines
            raise InputError(
                f"{problem}, and its C sources do not compile. Export it again on a computer like this one. "
                "The compiler said:\n  " + "\n  ".join(errors[:COMPILER_OUTPUT_LINES])
            )
        _store(target, cached)
    _compiled.add(target)


def _store(library: Path, cached: Path) -> None:
    """Put a library into the cache in one step, so that no other process sees half of it."""
    try:
        prepare_folder(cached.parent)
        with tempfile.TemporaryDirectory(dir=cached.parent) as staging:
            Path(shutil.copy(library, staging)).replace(cached)
    except OSError:
        pass  # without a cache, the next process compiles again


def split_command(text: str, windows: bool) -> list[str]:
    """The words of a command. On Windows a backslash belongs to a path, and escapes nothing."""
    return [word.strip('"') for word in shlex.split(text, posix=False)] if windows else shlex.split(text)


def _compiler(problem: str) -> list[str]:
    if text := os.environ.get("CC"):
        command = [text] if shutil.which(text) else split_command(text, windows=sys.platform == "win32")
        if command and shutil.which(command[0]):
            return command
    for name in ("cc", "gcc", "clang"):
        if found := shutil.which(name):
            return [found]
    if importlib.util.find_spec("ziglang"):
        return [sys.executable, "-m", "ziglang", "cc"]
    raise InputError(
        f"{problem}. It has C sources, but there is no C compiler here. "
        'To get one, run this in the project\'s folder: pip install ".[modelica]"'
    )


def _arguments(description: Description, identifier: str, file_sets: list[Any]) -> list[str]:
    """Compiler arguments, relative to sources/. Every name from the FMU has a prefix, so none is an option."""
    # The standard's headers put a source FMU's name before each function unless they are told otherwise.
    arguments = ["-shared", "-O2", "-w", "-I.", f"-I{Path(fmpy.__file__).parent / 'c-code'}"]
    arguments += [f"-DFMI{description.fmi_version}_OVERRIDE_FUNCTION_PREFIX"]
    arguments += [] if sys.platform == "win32" else ["-fPIC"]
    if (unpacked(description.archive) / "sources" / "include").is_dir():
        arguments.append("-Iinclude")  # where OpenModelica keeps its headers
    for file_set in file_sets:
        arguments += [f"-I./{folder}" for folder in file_set.includeDirectories]
        arguments += [
            f"-D{macro.name}" + ("" if macro.value is None else f"={macro.value}")
            for macro in file_set.preprocessorDefinitions
            if not macro.optional
        ]
        arguments += [f"./{name}" for name in file_set.sourceFiles if not name.endswith(".h")]
    return [*arguments, "-lm"]


def _what_is_missing(description: Description, library: Path) -> str:
    if library.is_file():
        return f"{description.name} has a library for {_processor(library)}, not for this {fmpy.architecture} processor"
    if others := sorted(file.name for file in library.parent.glob(f"*{library.suffix}")):
        return f"{description.name} has no library {library.name} in {library.parent.name}, only {', '.join(others)}"
    present = ", ".join(p for p in description.archive.platforms() if p != library.parent.name) or "none"
    return (
        f"{description.name} has no library {library.name} for this computer "
        f"(it needs {library.parent.name}, and has: {present})"
    )


def _misnamed(standard: Path) -> Path | None:
    """The library that is meant: named after the model's class or in other letter case, or the only one for FMI."""
    libraries = [file for file in sorted(standard.parent.glob(f"*{standard.suffix}")) if _runs_here(file)]
    alike = [file for file in libraries if file.stem.replace(".", "_").lower() == standard.stem.lower()]
    for_fmi = alike[:1] or [
        file for file in libraries if re.search(rb"fmi[23]Instantiate", file.read_bytes())
    ]
    return for_fmi[0] if len(for_fmi) == 1 else None


def _runs_here(library: Path) -> bool:
    return library.is_file() and _processor(library) in (None, fmpy.architecture)


def _processor(library: Path) -> str | None:
    """The processor that a library is for, if its header names one. FMI 2's folder names do not say."""
    with library.open("rb") as file:
        header = file.read(20)
    if header.startswith(b"\x7fELF"):
        return ELF_PROCESSORS.get(int.from_bytes(header[18:20], "little"), "another processor")
    if header.startswith(b"\xcf\xfa\xed\xfe"):
        return MACH_O_PROCESSORS.get(int.from_bytes(header[4:8], "little"), "another processor")
    return None
