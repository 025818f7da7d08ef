"""A folder that appears whole or not at all.

It is written under a hidden name beside its place, flushed to the disk, and then swapped with what was there.
"""

import ctypes
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path

from railcore.io.manifest import MANIFEST, read_manifest
from railcore.model.errors import InputError, listing
from railcore.model.tables import TABLES

DRAFT = ".railcore-draft-"
LITTER = {".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"}  # does not make an empty folder someone's own


def check_destination(folder: str | PathLike[str]) -> Path:
    """The folder's real path, if a result may be written there: it is new, empty, or railcore's own."""
    try:
        place = Path(folder).expanduser().resolve()
        nearest = next(path for path in (place, *place.parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"Cannot write to {folder}: {nearest} is a file. Name a folder.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"Cannot write to {folder}: there is no permission to write in {nearest}.")
        theirs = [path.name for path in _not_ours(place) if path.name not in LITTER]
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot write to {folder}: {error}.") from None
    if theirs and read_manifest(place) is None:
        raise InputError(
            f"{folder} was not written by railcore, and holds {listing(theirs, 3)}. Name a new or empty folder."
        )
    if tables := [name for name in theirs if Path(name).stem.lower() in TABLES]:
        raise InputError(f"{folder} holds {listing(tables, 3)}, which railcore did not write. Name another folder.")
    return place


def _ours(place: Path) -> set[str]:
    return set((read_manifest(place) or {}).get("files", ()))


def _not_ours(place: Path) -> list[Path]:
    ours, present = _ours(place), sorted(place.iterdir()) if place.is_dir() else []
    return [path for path in present if (path.name not in ours or path.is_dir()) and not path.name.startswith(DRAFT)]


@contextmanager
def replacing(folder: str | PathLike[str]) -> Iterator[Path]:
    """An empty folder to write in, which takes the place of `folder` if all goes well. Files that the user has put in
    the old one stay the very same files, so a program that has one open goes on writing to it."""
    place = check_destination(folder)
    # A mount point cannot be renamed, and a shell that stands in the folder would be left in the old one.
    stays = place.is_dir() and (os.path.ismount(place) or _in_use(place) or not os.access(place.parent, os.W_OK))
    home = place if stays else place.parent
    draft = home / f"{DRAFT}{secrets.token_hex(6)}"
    try:
        home.mkdir(parents=True, exist_ok=True)
        with _drafting(draft):
            yield draft
            for file in draft.iterdir():
                _flush(file)
            theirs = _not_ours(check_destination(folder))
            if clashes := [path.name for path in theirs if (draft / path.name).exists()]:
                raise InputError(f"{folder} holds {listing(clashes)}, which railcore did not write. Name another.")
            if stays or not _linked(theirs, draft):
                _move_files(draft, place)
            else:
                _swap(draft, place)
                _take_back(draft, place)
            with suppress(OSError):  # not every system can flush a folder
                _flush(home)
    except OSError as error:
        told = OSError(f"Cannot write to {folder}: {error.strerror or error}.")
        told.errno = error.errno
        raise told from error


def _in_use(place: Path) -> bool:
    with suppress(OSError):
        return Path.cwd().is_relative_to(place)
    return False


@contextmanager
def _drafting(draft: Path) -> Iterator[None]:
    """A draft is locked while it is written, so one that is not was left by a run that was killed, and is removed."""
    for other in draft.parent.glob(f"{DRAFT}*"):
        with suppress(ImportError, OSError):
            if any(other.iterdir()):  # an empty one may be about to be locked
                with _locked(other):
                    shutil.rmtree(other)
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, draft, ignore_errors=True)
        draft.mkdir()
        with suppress(ImportError, OSError):  # not every system has such locks
            stack.enter_context(_locked(draft))
        yield


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(handle)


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


def _take_back(old: Path, place: Path) -> None:
    """Rescue what the user saved in the old folder in the moment before the swap."""
    for path in _not_ours(old):
        path.replace(place / path.name)


def _move_files(draft: Path, place: Path) -> None:
    """Each file appears whole, but they come one by one."""
    new, old = sorted(draft.iterdir(), key=lambda file: file.name != MANIFEST), _ours(place)
    for file in place.iterdir():
        if file.name in old and file.is_file() and not (draft / file.name).exists():
            file.unlink()
    for file in new:
        file.replace(place / file.name)


def _swap(draft: Path, place: Path) -> None:
    """Afterwards the draft's name holds the old folder, if there was one."""
    if not place.exists():
        draft.rename(place)
        return
    shutil.copymode(place, draft)
    if _exchanged(draft, place):
        return
    earlier = place.with_name(f"{place.name}.earlier-{secrets.token_hex(3)}")
    try:
        place.rename(earlier)
        draft.rename(place)
    finally:
        if earlier.exists():
            earlier.rename(draft if place.exists() else place)


def _exchanged(one: Path, other: Path) -> bool:
    """Swap two names in one step, where the system can."""
    first, second, here, exchange = os.fsencode(one), os.fsencode(other), -100, 2  # AT_FDCWD, RENAME_EXCHANGE
    with suppress(AttributeError, OSError):
        if sys.platform == "linux":
            return bool(ctypes.CDLL(None).renameat2(here, first, here, second, exchange) == 0)
        if sys.platform == "darwin":
            return bool(ctypes.CDLL(None).renamex_np(first, second, exchange) == 0)
    return False
