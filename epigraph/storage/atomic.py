"""Files that are replaced whole or not at all."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from epigraph.errors import InputError

File = str | os.PathLike[str]


_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr)|/(?:dev|proc/self)/fd/(\d+)")


def _is_stream(path: File) -> bool:
    """Such as /dev/stdout, which is written to and never replaced, wherever it leads."""
    special = os.path.exists(path) and not os.path.isfile(path)
    return special or _DESCRIPTOR.fullmatch(os.path.abspath(path)) is not None


def check_writable(path: File) -> None:
    """Fail before the work, and not after it."""
    if os.path.isdir(path):
        raise InputError(f"cannot write {path}: it is a folder; give a file name")
    if _is_stream(path):
        return
    try:
        os.stat(path)
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        pass
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another name") from None
    folder = Path(os.path.realpath(path)).parent
    if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        fault = "is not writable" if os.path.isdir(folder) else "does not exist"
        raise InputError(f"cannot write {path}: its folder {fault}; choose another")


def _send(written: Path, stream: File) -> None:
    named = _DESCRIPTOR.fullmatch(os.path.abspath(stream))
    # The descriptor itself, as opening its name again would start from the file's beginning.
    where = stream if named is None else os.dup(int(named[2] or 1 + (named[1] == "stderr")))
    with open(written, "rb") as source, open(where, "ab") as target:
        shutil.copyfileobj(source, target)


def _put_in_place(written: Path, target: Path) -> None:
    with open(written, "rb+") as file:
        os.fsync(file.fileno())
    if target.exists():
        with suppress(AttributeError, PermissionError):
            os.chown(written, -1, target.stat().st_gid)
            os.chown(written, target.stat().st_uid, -1)
        shutil.copymode(target, written)
    os.replace(written, target)


@contextmanager
def replacing(path: File) -> Iterator[Path]:
    """A file to write, which takes the path's place once the block has succeeded.

    It has the same name, in a folder that only its owner can enter.
    """
    check_writable(path)
    stream, target = _is_stream(path), Path(os.path.realpath(path))
    try:
        with tempfile.TemporaryDirectory(
            "", ".epigraph-", None if stream else target.parent
        ) as folder:
            written = Path(folder, Path(path).name)
            if not stream and target.exists():
                written.touch(mode=0o600)
            yield written
            if stream:
                _send(written, path)
            else:
                _put_in_place(written, target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
