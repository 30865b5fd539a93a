"""Files that are replaced whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epigraph.errors import InputError

File = str | os.PathLike[str]


def check_writable(path: File) -> None:
    """Fail before the work, and not after it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; give a file name")
    if target.exists() and not target.is_file():
        return
    folder = target.resolve().parent
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        fault = "is not writable" if folder.is_dir() else "does not exist"
        raise InputError(f"cannot write {path}: its folder {fault}; choose another")


@contextmanager
def replacing(path: File) -> Iterator[Path]:
    """A temporary file to write, which takes the path's place once the block has succeeded."""
    check_writable(path)
    if Path(path).exists() and not Path(path).is_file():  # such as /dev/stdout
        yield Path(path)
        return
    target = Path(path).resolve()
    temporary = target.with_name(f".{secrets.token_hex(4)}.{target.name}")
    try:
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        temporary.unlink(missing_ok=True)
