"""Where results go: fresh names, and no file replaced by accident."""

import os
import re
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from ofo_cosim.errors import InputError, RunError, advise
from ofo_cosim.folders import prepare_folder
from ofo_cosim.results.lock import WriterLock, lock_path

_PATIENCE_SECONDS = 2.0


def fresh_path(name: str) -> Path:
    """A name under results/ that no other run has."""
    stem = re.sub(r"[^\w-]+", "_", name).strip("_-")[:50] or "run"
    return Path("results", f"{stem}-{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(3)}.h5")


def claim(path: Path, *, force: bool) -> None:
    """Make sure that a file may and can be written at `path`, without touching what is there."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is a folder or a device. Give the name of a file to write.")
        if lock_path(path).exists():
            WriterLock(path).release()
        if path.exists() and not force:
            raise InputError(f"{path}: the file exists. Choose another name, or replace it with --force.")
        prepare_folder(path.parent)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write in the folder {path.parent} ({error.strerror}). Choose another with -o."
        ) from None
    if sys.platform == "win32" and path.exists():
        try:
            replace(path, path)  # which changes nothing, but fails as the real one would
        except OSError as error:
            raise InputError(
                f"{path}: cannot replace the file ({error.strerror.rstrip('.')}).{advise(error)}"
            ) from None


def replace(draft: Path, path: Path) -> None:
    """Rename in one step. Windows refuses that while either file is open, so a brief reader is waited for."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while sys.platform == "win32" and time.monotonic() < deadline:
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(0.05)
    draft.replace(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write, which takes the place of `path` only when it is whole."""
    claim(path, force=True)
    if path.is_file() and _is_hdf5(path):
        raise InputError(f"{path}: this is a result file, which would be lost. Choose another name with -o.")
    draft = path.with_name(f".{os.getpid()}-{secrets.token_hex(3)}.draft")
    try:
        yield draft
        replace(draft, path)
    except OSError as error:
        raise RunError(f"{path}: cannot write ({error.strerror}).{advise(error)}") from error
    finally:
        draft.unlink(missing_ok=True)


def _is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"\x89HDF"
