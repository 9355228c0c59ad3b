"""What is made from a source and committed beside it is up to date."""

import runpy

import jupytext
import pytest
from support import DEMOS

DOCS = DEMOS.parent / "docs"


@pytest.mark.parametrize("name", ["keys", "reference"])
def test_a_generated_page_is_up_to_date(name):
    page = runpy.run_path(DOCS / f"{name}.py")["page"]()
    assert (DOCS / f"{name}.md").read_text("utf-8") == page, "make docs"


@pytest.mark.parametrize("source", sorted(DEMOS.glob("[1-9]_*.py")), ids=lambda path: path.stem)
def test_a_notebook_is_its_source_with_pictures(source):
    cells = jupytext.read(source.with_suffix(".ipynb")).cells
    assert [c.source for c in cells] == [c.source for c in jupytext.read(source).cells], "make notebooks"
    assert any("image/png" in output.get("data", {}) for c in cells for output in c.get("outputs", []))
