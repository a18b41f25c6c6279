"""Writing a file whole or not at all."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def require_writable(path: Path) -> None:
    """Refuse a file that could not be written, before the work that would fill it."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the name of a file.")
    if _is_stream(path):
        return
    folder = _followed(path).parent
    if not folder.is_dir():
        raise FileNotFoundError(f"The folder {folder} does not exist.")
    # Permissions alone do not tell: a disk may be read-only or remote.
    with _failing_as(f"The folder {folder.absolute()} cannot be written to"):
        tempfile.TemporaryFile(dir=folder).close()


def make_folder(folder: Path) -> None:
    """Make it, and those above it, unless it is there."""
    with _failing_as(f"The folder {folder} cannot be made"):
        folder.mkdir(parents=True, exist_ok=True)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A scratch path that replaces ``path`` if the block ends well, and is removed if not.

    A link is followed, and a file that is replaced passes on its mode and, if it may, its owner.
    """
    require_writable(path)
    with _failing_as(f"{path} could not be written"):
        if _is_stream(path):
            yield path
            return
        target = _followed(path)
        scratch = target.with_name(f".{uuid.uuid4().hex}.part")
        try:
            # What replaces a private file must not be readable meanwhile.
            scratch.touch(0o600 if target.exists() else 0o666)
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                _inherit(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def _is_stream(path: Path) -> bool:
    """Whether it is a pipe or a device, which must be written to and never replaced."""
    return path.exists() and not path.is_file()


def _followed(path: Path) -> Path:
    target = Path(os.path.realpath(path)) if path.is_symlink() else path
    if target.is_symlink():
        raise OSError(f"{path} is a link that leads in a circle.")
    return target


def _inherit(old: Path, new: Path) -> None:
    """As far as this user and this file system allow."""
    status = old.stat()
    if hasattr(os, "chown"):
        for owner in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, *owner)
    with suppress(OSError):
        shutil.copymode(old, new)


@contextmanager
def _failing_as(message: str) -> Iterator[None]:
    """The system's errors name a scratch file, or none; this names what the user asked for."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, f"{message}: {error.strerror}.") from error
