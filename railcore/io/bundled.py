"""Where the bundled cases are."""

from pathlib import Path


def bundled_cases() -> dict[str, Path]:
    """The cases that ship with railcore: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).parents[1]
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    return {case.name: case for case in sorted(folder.iterdir()) if case.is_dir()}
