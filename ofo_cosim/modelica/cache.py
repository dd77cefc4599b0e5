"""`cached_fmu`: building a model once, however many runs and processes ask for it."""

from __future__ import annotations

import functools
import hashlib
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ofo_cosim.cache import cache_directory
from ofo_cosim.folders import prepare_folder
from ofo_cosim.modelica.building import file_name, write_fmu
from ofo_cosim.modelica.errors import ModelicaError
from ofo_cosim.modelica.export.compiler import this_platform
from ofo_cosim.modelica.parsing.sources import PathLike, gather


def cached_fmu(model: PathLike, *, class_name: str | None = None, libraries: Iterable[PathLike] = ()) -> Path:
    """The FMU of a model for this machine, built only if its sources, its libraries or the translator changed.

    The arguments are those of `build_fmu`. Any number of threads and processes may call this at once.
    """
    sources = gather(model, class_name, libraries)
    key = hashlib.sha256(f"{sources.digest()} {_translator_digest()} {this_platform()}".encode()).hexdigest()
    path = cache_directory().absolute() / "fmus" / key[:32] / file_name(sources)
    if not zipfile.is_zipfile(path):
        with _locked(path.parent):
            if not zipfile.is_zipfile(path):
                write_fmu(sources, path, [this_platform()])
    return path


@functools.cache
def _translator_digest() -> str:
    folder = Path(__file__).parent
    files = sorted([*folder.rglob("*.py"), *folder.glob("runtime/*.[ch]")])
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Let one process build while the others wait. The system frees the lock if its holder is killed.

    This only saves work. Where there are no such locks each builds, and renaming keeps the file whole.
    """
    from filelock import FileLock  # slow to import

    try:
        prepare_folder(folder)
    except OSError as error:
        raise ModelicaError(
            f"{folder}: cannot use the cache: {error.strerror}. Set OFO_COSIM_CACHE to a folder that can be written."
        ) from None
    with ExitStack() as stack:
        with suppress(OSError):
            stack.enter_context(FileLock(folder / "lock"))
        yield
