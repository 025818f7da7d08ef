"""`python -m tests.floors` prints the lowest allowed version of each dependency, as constraints for pip."""

import re
import tomllib
from pathlib import Path


def floors():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    for requirement in (*project["dependencies"], *extras["cluster"], *extras["omx"]):
        name, version = re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()
        yield f"{name}=={version}"


if __name__ == "__main__":
    print("\n".join(floors()))
