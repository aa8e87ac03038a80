"""The manual agrees with the product."""

import re
import shlex

import pytest

from metabonodes.nodes.catalogue import get_node, node_categories
from metabonodes.workflow.overrides import parse_assignments, with_overrides
from metabonodes.workflow.reader import open_workflow
from tests.support import ROOT, real_data
from tools.write_node_reference import FOLDER, reference_pages

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def anchors_of(page):
    titles = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_the_node_reference_is_fresh():
    assert {page.name: text_of(page) for page in FOLDER.iterdir()} == reference_pages(), (
        "run: python -m tools.write_node_reference"
    )


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)]+)\)", text_of(page)):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {link}")
    assert broken == []


def test_every_setting_that_a_page_names_exists():
    named = [pair for page in PAGES for pair in re.findall(r"[ `]([a-z_]+)\.([a-z_]+)=", text_of(page))]
    assert len(named) > 20
    known = {(node_id, name) for node_id in node_categories() for name in get_node(node_id).declared_settings}
    assert set(named) - known == set()


def test_every_run_command_fits_its_example():
    lines = [line for page in PAGES for line in text_of(page).replace("\\\n", " ").splitlines()]
    commands = [shlex.split(line) for line in lines if re.match(r"\s*metabonodes run \S*workflows/", line)]
    assert len(commands) > 4
    for words in commands:
        changes = parse_assignments([words[i + 1] for i, word in enumerate(words) if word == "--set"], "")
        with open_workflow(ROOT / "example_workflows" / words[2].rpartition("/")[2]) as (workflow, _):
            assert with_overrides(workflow, changes).steps


@pytest.mark.parametrize("index", [0, 1])
def test_the_python_examples_run(index, capsys):
    code = re.findall(r"```python\n(.*?)```", text_of(ROOT / "docs/python.md"), re.DOTALL)[index]
    if '"my_study"' in code:
        code = code.replace('"my_study"', f"{str(real_data('nmr/urine_diabetes_700'))!r}, subset_size=4")
    exec(code, {})
    assert capsys.readouterr().out
