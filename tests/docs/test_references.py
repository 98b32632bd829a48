"""What the manual points to exists, and its reference is complete."""

import importlib
import re
import shlex

import pytest
import typer

from d2dcache.cli.app import app
from tests.docs.pages import PAGES, ROOT, blocks, prose
from tests.layout import module_of, package_files


def links(path):
    """Each link within the project, as a file and an anchor."""
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(path)):
        name, _, anchor = target.partition("#")
        yield (path.parent / name).resolve() if name else path.resolve(), anchor


def anchors(path):
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_and_anchors_resolve(page):
    for target, anchor in links(PAGES[page]):
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_leads_to_every_page_and_every_figure_is_shown():
    listed = {target for target, _ in links(PAGES["README"])}
    assert {path.resolve() for path in ROOT.glob("docs/*.md")} <= listed
    shown = {target for path in PAGES.values() for target, _ in links(path)}
    assert {path.resolve() for path in ROOT.glob("docs/figures/*")} <= shown


@pytest.mark.parametrize("page", PAGES)
def test_source_files_that_a_page_names_exist(page):
    for name in re.findall(r"`((?:[a-z2_]+/)+\w+\.(?:py|json|toml|yaml))`", prose(PAGES[page])):
        assert (ROOT / name).exists()


def test_commands_have_the_options_that_the_pages_give_them():
    commands = typer.main.get_command(app).commands
    lines = [line for page in PAGES for block in blocks(page) for line in block.text.splitlines()]
    calls = [shlex.split(line, comments=True) for line in lines if line.startswith("d2dcache ")]
    assert calls
    for _, name, *words in calls:
        known = {flag for each in commands[name].params for flag in each.opts + each.secondary_opts}
        assert {word for word in words if word.startswith("--")} <= known


def documented_names():
    """By module: under a heading that names it, or in a row that begins with it."""
    names, section = {}, None
    for line in prose(PAGES["api"]).splitlines():
        if line.startswith("## "):
            section = line[3:].strip("`")
        elif line.startswith("| `"):
            first, second = line.split(" | ")[:2]
            is_module = first.startswith("| `d2dcache.")
            module, cell = (first.strip("| `"), second) if is_module else (section, first)
            names.setdefault(module, set()).update(re.findall(r"`(\w+)", cell))
    return names


def test_the_api_reference_lists_exactly_the_exported_names():
    exporting = [path for path in package_files() if "\n__all__ = " in path.read_text("utf-8")]
    modules = map(module_of, exporting)
    exported = {name: set(importlib.import_module(name).__all__) for name in modules}
    assert documented_names() == exported
