"""The examples in the README and the docs run, and their links lead somewhere."""

import re
from pathlib import Path

import pytest

from tamis.job import prepare
from tamis.spec.loading import build_spec, parse_document
from tamis.studies.loading import build_study

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    found = re.findall(rf"(<!-- not run[^\n]*\n)?```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    return [text for is_skipped, text in found if not is_skipped]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, monkeypatch, capsys):
    monkeypatch.chdir(ROOT / "examples")
    names = {"__name__": "example"}
    for text in blocks(page, "python"):
        exec(compile(text, page.name, "exec"), names)
    assert capsys.readouterr().out


@pytest.mark.parametrize("text", [text for page in PAGES for text in blocks(page, "yaml")], ids=lambda text: text[:24])
def test_yaml_examples_are_valid(text, monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    document = parse_document(text)
    if "spec" in document:
        assert build_study(document).replicates
    else:
        assert prepare(build_spec(document)).rows


@every_page
def test_links_lead_to_a_page_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
