"""Finding out whether a folder can be written."""

import secrets
from contextlib import suppress
from pathlib import Path


def prepare_folder(folder: Path) -> None:
    """Create the folder if need be, and raise OSError unless a file can be made in it.

    Call this before `tempfile` is given the folder: on Windows, that tries two billion names when it is denied.
    """
    folder.mkdir(parents=True, exist_ok=True)
    probe = folder / f".{secrets.token_hex(8)}.probe"
    probe.touch(exist_ok=False)
    with suppress(OSError):  # a virus scanner may have it open
        probe.unlink()
