"""What the manual says of commands and of other libraries. test_docs.py runs its Python."""

import re
import shlex
from pathlib import Path

import jax
import numpy as np
import pytest
import typer.main

import jaxeda
from jaxeda.cli.app import app

ROOT = Path(__file__).parent.parent
PAGES = {page: page.read_text("utf-8") for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]}


def blocks(text, heading):
    return re.findall(rf"^```{heading}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def shell_commands(program):
    scripts = "\n".join(block for text in PAGES.values() for block in blocks(text, "sh")).replace("\\\n", "")
    commands = (part.strip().removeprefix("do ") for part in re.split(r"\n|&&|;", scripts))
    found = [shlex.split(command, comments=True)[1:] for command in commands if command.startswith(program)]
    assert found
    return found


def test_every_documented_command_is_one_that_jaxeda_takes():
    commands = typer.main.get_command(app).commands
    for name, *arguments in shell_commands("jaxeda "):
        known = {flag for one in commands[name].params for flag in (*one.opts, *one.secondary_opts)}
        assert {word.partition("=")[0] for word in arguments if word.startswith("--")} <= known, arguments
        if not any("$" in word for word in arguments):
            commands[name].make_context(name, arguments)


def test_every_documented_benchmark_exists():
    named = {name for text in PAGES.values() for name in re.findall(r"\bbenchmarks/\w+\.py", text)}
    assert named and [name for name in named if not (ROOT / name).exists()] == []


def test_every_page_is_in_the_navigation():
    listed = set(re.findall(r"- (\S+\.md)$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.MULTILINE))
    assert listed == {page.relative_to(ROOT / "docs").as_posix() for page in ROOT.glob("docs/**/*.md")}


def test_the_changelog_and_the_citation_name_this_release():
    assert f"\n## {jaxeda.__version__}\n" in PAGES[ROOT / "CHANGELOG.md"]
    assert f"\nversion: {jaxeda.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize(("library", "answer"), [("pycma", "x"), ("evosax", "their_mean")])
def test_the_calls_of_other_libraries_find_the_optimum(library, answer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = PAGES[ROOT / "docs" / "coming-from.md"], {}
    for block in [blocks(text, "python")[0], *blocks(text, f'python title="{library}"')]:
        exec(block, names)
    np.testing.assert_allclose(jax.device_get(names[answer]), 1, atol=1e-2)


def test_no_page_is_over_400_lines():
    assert [page.name for page, text in PAGES.items() if len(text.splitlines()) > 400] == []
