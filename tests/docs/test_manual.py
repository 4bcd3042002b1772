"""The README and docs against the product: commands, settings, links and benchmarks."""

import importlib
import re
import shlex
from itertools import pairwise
from pathlib import Path

import click
import pytest

from semipfl.methods import DEFAULT_METHOD, find_method, method_names
from semipfl_cli.main import cli
from semipfl_simulation.grid import Grid

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
COMMAND = re.compile(r"(?<![\w/=-])(?<!-u )semipfl ([a-z][^|&>#]*)")
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def code_lines(page):
    """The lines of code blocks, and inline code."""
    pieces = page.read_text().replace("\\\n", " ").split("```")
    inline = re.findall(r"`([^`]+)`", "".join(pieces[::2]))
    return [*"".join(pieces[1::2]).splitlines(), *(text.replace("\n", " ") for text in inline)]


def commands(page):
    """Each `semipfl` command line, from the subcommand on."""
    for line in code_lines(page):
        for text in COMMAND.findall(re.sub(r"\$\(.*?\)", "VALUE", line)):
            yield shlex.split(re.sub(r"""['"\[\]]""", "", text))


def values(words, flag):
    return [value for word, value in pairwise(words) if word == flag]


EXAMPLES = [
    pytest.param(words, id=f"{page.name}: {' '.join(words)[:50]}")
    for page in PAGES
    for words in commands(page)
]


@pytest.mark.parametrize("words", EXAMPLES)
def test_an_example_has_real_flags_methods_and_settings(words):
    command = cli.get_command(click.Context(cli), words[0])
    if isinstance(command, click.Group):
        command = command.commands.get(words[1])
    assert command is not None
    known = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
    assert {word for word in words if word.startswith("--")} <= known | {"--help"}

    methods = [
        name for text in values(words, "--method") if text != "M" for name in text.split(",")
    ]
    settings = dict(pair.split("=") for pair in values(words, "--set") if pair != "KEY=VALUE")
    Grid(methods or [DEFAULT_METHOD], settings).settings_by_method()

    for folder in values(words, "--state"):  # an example must not write among the sources
        assert not list(ROOT.glob(f"{folder.strip('/')}/*/__init__.py"))


def test_every_command_has_an_example():
    assert {example.values[0][0] for example in EXAMPLES} == set(cli.list_commands(None))


@pytest.mark.parametrize("name", method_names())
def test_every_method_and_setting_is_described(name):
    named = {word for page in PAGES for line in code_lines(page) for word in re.split("[ =]", line)}
    assert {name, *find_method(name).settings_model.model_fields} <= named


@every_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_benchmarks_that_are_named_load(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    text = "".join(page.read_text() for page in PAGES)
    named = set(re.findall(r"python -m (benchmarks\.[a-z_]+)", text))
    files = [*ROOT.glob("benchmarks/[a-z]*.py"), *ROOT.glob("benchmarks/*/__main__.py")]
    modules = [".".join(file.relative_to(ROOT).with_suffix("").parts) for file in files]
    assert named == {module.removesuffix(".__main__") for module in modules}
    for module in modules:
        assert callable(importlib.import_module(module).main)
