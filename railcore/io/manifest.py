"""`railcore.json`, by which a folder is known as railcore's own, and the version of the folder format."""

import json
from pathlib import Path
from typing import Any

from railcore.model.errors import InputError
from railcore.model.version import __version__

FORMAT = 1
MANIFEST = "railcore.json"


def refuse_newer(version: object, file: Path) -> None:
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise InputError(f"{file}: format is {version!r}, but must be a whole number. Today's format is {FORMAT}.")
    if version > FORMAT:
        raise InputError(
            f"{file} is in format {version}, which is newer than railcore {__version__} knows (format {FORMAT}). "
            "Upgrade railcore."
        )


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """None for a folder that railcore did not write."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    if not isinstance(manifest, dict) or "railcore" not in manifest:
        return None
    refuse_newer(manifest.get("format"), folder / MANIFEST)
    files = manifest.get("files")
    return manifest if isinstance(files, list) and all(isinstance(name, str) for name in files) else None


def write_manifest(folder: Path, **details: Any) -> None:
    """Lists the files that the folder holds by now."""
    files = sorted({MANIFEST, *(file.name for file in folder.iterdir())})
    manifest = {"railcore": __version__, "format": FORMAT, "files": files, **details}
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n", "utf-8")


def add_file(folder: Path, name: str, content: bytes) -> None:
    """Put one more file into a folder that railcore wrote, as its own."""
    (folder / name).write_bytes(content)
    details = read_manifest(folder) or {}
    write_manifest(folder, **{key: value for key, value in details.items() if key != "files"})
