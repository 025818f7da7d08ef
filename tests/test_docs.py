"""The manual works as it is written.

Each page's `sh` and `python` blocks run in order, in a folder of their own. A command that should fail ends in
`# exits N`. Commands that install, test or benchmark railcore cannot run inside its tests: they are checked against the
repository instead, and `.ci/run` runs the Makefile's for real.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command

from docs import reference
from railcore.cli.main import app
from railcore.io.bundled import bundled_cases
from tests.railways import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = get_command(app).commands
NOT_RUN = ("text", "toml", "json", "csv")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    """The line number, language and text of each fenced block."""
    text = page.read_text("utf-8")
    for block in re.finditer(r"^( *)```(\w*)\n(.*?)^ *```$", text, re.MULTILINE | re.DOTALL):
        indent, language, code = block.groups()
        yield text.count("\n", 0, block.start()) + 1, language, re.sub(f"(?m)^{indent}", "", code)


def make_has(arguments):
    assert subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, capture_output=True).returncode == 0, arguments


def project_offers(arguments):
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    for wanted in re.findall(r"\[(.*?)\]", " ".join(arguments)):
        assert set(wanted.split(",")) <= set(extras)


def benchmarks_have(arguments):
    harness = (ROOT / "benchmarks/harness.py").read_text()
    for word in arguments:
        assert f'"{word}"' in harness if word.startswith("-") else (ROOT / f"benchmarks/bench_{word}.py").exists(), word


# How a command about the repository starts, and what is checked of the rest of it. None: nothing in it is ours.
ABOUT_THE_REPOSITORY = {
    r"make": make_has,
    r"(python3? -m |uv )?pip install": project_offers,
    r"python3? -m benchmarks": benchmarks_have,
    r"git clone|cd railcore|python3? -m venv|(source|\.) \S+/activate": None,
}


def runnable(line):
    """A line of a `sh` block as it is to be run."""
    command = re.sub(r"^(\w+=\S+ )*(\.venv/bin/)?", "", line)
    for start, check in ABOUT_THE_REPOSITORY.items():
        if found := re.match(rf"({start})(\s|$)", command):
            if check:
                check(shlex.split(command[found.end() :], comments=True))
            return ":"
    line = line.removeprefix(".venv/bin/")
    if failing := re.fullmatch(r"(.*?)\s+# exits (\d+)\b.*", line):
        return f"status=0; {failing[1]} || status=$?; test $status = {failing[2]}"
    return line


def run_shell(code, where):
    python = shlex.quote(sys.executable)
    programs = f'railcore() {{ {python} -m railcore "$@"; }}; python() {{ {python} "$@"; }}'
    script = "\n".join([programs, "set -ex -o pipefail", *map(runnable, code.replace("\\\n", " ").splitlines())])
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True, input="")
    assert done.returncode == 0, f"{where}:\n{done.stderr[-3000:]}"


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.slow
@each_page
def test_every_block_runs(page, here):
    names = {"__name__": "__main__"}
    for line, language, code in blocks(page):
        where = f"{page.name}, line {line}"
        if language == "sh":
            run_shell(code, where)
        elif language == "python":
            exec(compile("\n" * line + code, page, "exec"), names)
        elif language == "toml":
            tomllib.loads(code)
        else:
            assert language in NOT_RUN, f"{where}: mark the block sh, python or one of {NOT_RUN}"


@pytest.mark.parametrize(
    "code",
    ["false\ntrue", "true  # exits 1", "make nothing", "pip install '.[nothing]'", "python -m benchmarks nothing"],
)
def test_a_wrong_block_would_fail(code, here):
    with pytest.raises(AssertionError):
        run_shell(code, "")


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", file.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", reference.pages())
def test_the_reference_pages_are_current(name):
    assert (ROOT / "docs" / name).read_text("utf-8") == reference.pages()[name], "run make docs"


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_examples_that_work(name, here):
    """`gtfs.zip`, `demand.csv`, `counts.csv` and `sweep.toml` stand for the reader's own. Searches are cut short."""
    shutil.make_archive("gtfs", "zip", bundled_cases()["riverton"])
    shutil.copy(bundled_cases()["riverton"] / "demand.csv", here)
    (here / "counts.csv").write_text("station,boardings,alightings\nAirport,40,50\nUpton,50,40")
    (here / "sweep.toml").write_text('command = "check"\ncase = "riverton"')
    examples = re.findall(r"`railcore ([^`]*)`", " ".join(COMMANDS[name].help.partition("Example")[2].split()))
    assert "Example" in cli(name, "--help").stdout and any(example.startswith(name) for example in examples)
    for example in map(shlex.split, examples):
        run = cli(*example, *["--time-limit", 3] * (example[0] in ("optimize", "stops", "energy", "design")))
        assert run.exit_code == 0, run.stderr
