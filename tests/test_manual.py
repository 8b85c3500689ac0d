"""What the manual prints must work."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
import typer

from tweezers_ctl import load_experiment, load_rig
from tweezers_ctl.cli import app
from tweezers_ctl.settings.files import shipped

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.M)


def commands(page):
    """The arguments of each `tweezers` line, and the exit status that its comment promises."""
    lines = page.read_text("utf-8").replace("\\\n", " ").splitlines()
    return [
        (shlex.split(line, comments=True)[1:], int("exits with 1" in line))
        for line in (line.strip().removeprefix("$ ") for line in lines)
        if line.startswith("tweezers ")
    ]


def save_named_files(page):
    """A block whose first line is a comment with a file name is that file."""
    for block in blocks(page, r"\w+"):
        if named := re.match(r"# ([\w-]+\.\w+)\n", block):
            Path(named[1]).write_text(block, encoding="utf-8")


@each_page
def test_the_settings_and_the_python_examples_work(page, tmp_path, monkeypatch, unrendered_figures):
    monkeypatch.chdir(tmp_path)
    save_named_files(page)
    for block in blocks(page, "toml"):
        content = tomllib.loads(block)
        if content.get("extends") in shipped("rigs"):
            load_rig(content)
        elif content.keys() & {"kind", "extends"}:
            load_experiment(content)
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)


@each_page
def test_each_command_and_option_exists(page):
    group = typer.main.get_command(app)
    for (name, *arguments), _ in commands(page):
        group.commands[name].make_context(name, arguments).close()


@each_page
def test_each_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    "name", ["unattended.md", pytest.param("first-run.md", marks=pytest.mark.study)]
)
def test_a_walk_through_runs_as_printed(name, tweezers, unrendered_figures):
    save_named_files(ROOT / "docs" / name)
    for arguments, status in commands(ROOT / "docs" / name):
        assert tweezers(*arguments).status == status, arguments
