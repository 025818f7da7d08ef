"""A folder or a file that appears whole or not at all.

It is written as a draft in a hidden folder beside its target, flushed to the disk, and swapped with what was there.
"""

import ctypes
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path

from railcore.io.manifest import MANIFEST, read_manifest
from railcore.model.errors import InputError, listing
from railcore.model.tables import TABLES

STAGING_PREFIX = ".railcore-draft-"  # of the hidden folder that holds a draft and its lock
LOCK = "lock"
SYSTEM_FILES = {".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"}  # a folder with only these counts as empty
AT_FDCWD = -100
RENAME_EXCHANGE = 2  # also the value of RENAME_SWAP on macOS


def check_destination(folder: str | PathLike[str]) -> Path:
    """The folder's real path, if a result may be written there: it is new, empty, or railcore's own."""
    try:
        target = Path(folder).expanduser().resolve()
        _refuse_unwritable(target, folder)
        user_files = [path.name for path in _user_files(target) if path.name not in SYSTEM_FILES]
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot write to {folder}: {error}.") from None
    if user_files and read_manifest(target) is None:
        raise InputError(
            f"{folder} was not written by railcore, and holds {listing(user_files, 3)}. Name a new or empty folder."
        )
    if tables := [name for name in user_files if Path(name).stem.lower() in TABLES]:
        raise InputError(f"{folder} holds {listing(tables, 3)}, which railcore did not write. Name another folder.")
    return target


def _refuse_unwritable(folder: Path, named: str | PathLike[str]) -> None:
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"Cannot write to {named}: {nearest} is a file. Name a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to {named}: there is no permission to write in {nearest}.")


def _written_by_railcore(folder: Path) -> set[str]:
    manifest = read_manifest(folder) or {}
    return set(manifest.get("files", ()))


def _user_files(folder: Path) -> list[Path]:
    """The files and folders in a folder that railcore did not write."""
    written = _written_by_railcore(folder)
    if not folder.is_dir():
        return []
    present = [path for path in sorted(folder.iterdir()) if not path.name.startswith(STAGING_PREFIX)]
    return [path for path in present if path.name not in written or path.is_dir()]


@contextmanager
def replacing(folder: str | PathLike[str]) -> Iterator[Path]:
    """An empty folder to write in, which takes the place of `folder` if all goes well. Files that the user has put in
    the old one stay the very same files, so a program that has one open goes on writing to it."""
    target = check_destination(folder)
    in_place = _must_stay(target)
    parent = target if in_place else target.parent
    with _drafting(parent, folder) as draft:
        yield draft
        for file in draft.iterdir():
            _flush(file)
        user_files = _user_files(check_destination(folder))
        if clashes := [path.name for path in user_files if (draft / path.name).exists()]:
            raise InputError(f"{folder} holds {listing(clashes)}, which railcore did not write. Name another.")
        if in_place or not _linked(user_files, draft):
            _move_files(draft, target)
        else:
            _swap(draft, target)
            _rescue_user_files(draft, target)


def check_file_destination(file: str | PathLike[str]) -> Path:
    """The file's real path, if one may be written there."""
    try:
        target = Path(file).expanduser().resolve()
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write to {file}: it is a folder or a device. Name a file.")
        _refuse_unwritable(target.parent, file)
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot write to {file}: {error}.") from None
    return target


@contextmanager
def replacing_file(file: str | PathLike[str]) -> Iterator[Path]:
    """A path to write to, whose file takes the place of `file` if all goes well."""
    target = check_file_destination(file)
    with _drafting(target.parent, file) as draft:
        written = draft / target.name
        yield written
        _flush(written)
        written.replace(target)


@contextmanager
def _drafting(parent: Path, named: str | PathLike[str]) -> Iterator[Path]:
    """A draft in `parent`, for the destination that the user `named`."""
    try:
        parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned_drafts(parent)
        with _new_draft(parent) as draft:
            yield draft
            with suppress(OSError):  # not every system can flush a folder
                _flush(parent)
    except OSError as error:
        reworded = OSError(f"Cannot write to {named}: {error.strerror or error}.")
        reworded.errno = error.errno
        raise reworded from error


def _must_stay(folder: Path) -> bool:
    """A mount point cannot be renamed, and a shell that stands in the folder would be left in the old one."""
    if not folder.is_dir():
        return False
    return os.path.ismount(folder) or _holds_working_directory(folder) or not os.access(folder.parent, os.W_OK)


def _holds_working_directory(folder: Path) -> bool:
    with suppress(OSError):
        return Path.cwd().is_relative_to(folder)
    return False


@contextmanager
def _new_draft(parent: Path) -> Iterator[Path]:
    """An empty folder, inside a staging folder that is locked during the context and removed after it."""
    staging = parent / f"{STAGING_PREFIX}{secrets.token_hex(6)}"
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, staging, ignore_errors=True)
        staging.mkdir()
        with suppress(NotImplementedError, OSError):  # not every file system has locks
            stack.enter_context(_lock(staging))
        draft = staging / "draft"
        draft.mkdir()
        yield draft


def _remove_abandoned_drafts(parent: Path) -> None:
    """A draft that is not locked was left by a run that was killed."""
    for staging in parent.glob(f"{STAGING_PREFIX}*"):
        with suppress(NotImplementedError, OSError):  # `filelock.Timeout` is an OSError
            # One that has no draft yet may be about to be locked.
            has_draft = any(path.name != LOCK for path in staging.iterdir())
            if has_draft and not staging.is_symlink():
                with _lock(staging):
                    pass  # released first, since Windows cannot remove an open file
                shutil.rmtree(staging, ignore_errors=True)


def _lock(staging: Path) -> AbstractContextManager[object]:
    """Raises `filelock.Timeout` on entry if another holds it."""
    from filelock import FileLock  # slow to import, and only a run that saves needs it

    return FileLock(staging / LOCK, timeout=0)


def _flush(path: Path) -> None:
    handle = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)


def _linked(paths: list[Path], draft: Path) -> bool:
    """Give each file a second name in the draft. False, with none left there, if one is a folder or cannot have it."""
    try:
        for path in paths:
            os.link(path, draft / path.name, follow_symlinks=False)
    except (OSError, NotImplementedError):
        for path in paths:
            (draft / path.name).unlink(missing_ok=True)
        return False
    return True


def _rescue_user_files(old: Path, target: Path) -> None:
    """Move over what the user saved in the old folder in the moment before the swap."""
    for path in _user_files(old):
        path.replace(target / path.name)


def _move_files(draft: Path, target: Path) -> None:
    """Each file appears whole, but they come one by one, the manifest first."""
    new_files = sorted(draft.iterdir(), key=lambda file: file.name != MANIFEST)
    old_names = _written_by_railcore(target)
    for file in target.iterdir():
        if file.name in old_names and file.is_file() and not (draft / file.name).exists():
            file.unlink()
    for file in new_files:
        file.replace(target / file.name)


def _swap(draft: Path, target: Path) -> None:
    """Afterwards the draft's name holds the old folder, if there was one."""
    if not target.exists():
        draft.rename(target)
        return
    shutil.copymode(target, draft)
    if _exchanged(draft, target):
        return
    earlier = target.with_name(f"{target.name}.earlier-{secrets.token_hex(3)}")
    try:
        target.rename(earlier)
        draft.rename(target)
    finally:
        if earlier.exists():
            earlier.rename(draft if target.exists() else target)


def _exchanged(one: Path, other: Path) -> bool:
    """Swap two names in one step, where the system can."""
    first, second = os.fsencode(one), os.fsencode(other)
    with suppress(AttributeError, OSError):
        if sys.platform == "linux":
            return bool(ctypes.CDLL(None).renameat2(AT_FDCWD, first, AT_FDCWD, second, RENAME_EXCHANGE) == 0)
        if sys.platform == "darwin":
            return bool(ctypes.CDLL(None).renamex_np(first, second, RENAME_EXCHANGE) == 0)
    return False
