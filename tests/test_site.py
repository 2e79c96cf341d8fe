"""What the site and the README need from the notebooks, and what they make of them."""

import inspect
import json
import re
import runpy
from itertools import pairwise
from pathlib import Path

import nbformat
import pytest
import yaml
from fastcore.nbio import read_nb
from nbdev.processors import FilterDefaults
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from bicliquert.site.names import members, public_entries
from bicliquert.site.reference import page_of

ROOT = Path(__file__).parents[1]
NBS = ROOT / "nbs"
CELLS = {
    path.relative_to(NBS).as_posix(): json.loads(path.read_text(encoding="utf-8"))["cells"]
    for path in sorted(NBS.rglob("*.ipynb"))
    if ".ipynb_checkpoints" not in path.parts
}


def test_the_sidebar_lists_each_notebook_once():
    listed = re.findall(r"\S+\.ipynb", (NBS / "_quarto.yml").read_text(encoding="utf-8"))
    assert sorted(listed) == sorted(CELLS), "Bring the sidebar in nbs/_quarto.yml up to date."


def test_no_two_pages_share_a_title():
    titles = [re.sub(r"^# (\d+\. )?", "", cells[0]["source"][0]).strip().lower() for cells in CELLS.values()]
    assert not {title for title in titles if titles.count(title) > 1}


def test_the_course_is_numbered_and_each_chapter_links_its_neighbours():
    sidebar = yaml.safe_load((NBS / "_quarto.yml").read_text(encoding="utf-8"))["website"]["sidebar"]
    (part,) = (part for part in sidebar["contents"][1:] if part["section"] == "Understand it")
    course = part["contents"][: part["contents"].index("guide/paper.ipynb")]
    prose = {
        name: ["".join(cell["source"]) for cell in CELLS[name] if cell["cell_type"] == "markdown"]
        for name in (part["href"], *course)
    }
    titles = {name: prose[name][0].splitlines()[0].removeprefix("# ") for name in course}
    for number, name in enumerate(course, start=1):
        assert titles[name].startswith(f"{number}. ")
        assert f"[{titles[name]}](../{name})" in prose[part["href"]][-1]
    for name, following in pairwise(course):
        assert f"Next: [{titles[following]}](" in prose[name][-1].splitlines()[-1]
        assert f"{Path(following).name})" in prose[name][-1].splitlines()[-1]
        assert f"{Path(name).name})" in prose[following][1], f"{following} does not open from {name}"


def test_title_cells_hold_nothing_that_the_site_would_drop():
    """nbdev turns the first cell into a title and a description, and discards the rest of it."""
    for name, cells in CELLS.items():
        assert [line[:2] for line in cells[0]["source"] if line.strip()] == ["# ", "> "], name


def test_every_figure_has_alternative_text():
    lacking = [
        f"{name} cell {number}"
        for name, cells in CELLS.items()
        for number, cell in enumerate(cells, start=1)
        if any(
            kind.startswith("image/") for output in cell.get("outputs", []) for kind in output.get("data", {})
        )
        and not re.match(r"(#\|.*\n)*#\| fig-alt: \S", "".join(cell["source"]))
    ]
    assert not lacking, f"These need a '#| fig-alt: ...' line at the top: {', '.join(lacking)}"


@pytest.fixture
def page(monkeypatch):
    """The cells of a notebook, as nbdev hands them to Quarto."""
    monkeypatch.chdir(ROOT)

    def processed(path):
        notebook = read_nb(path)
        FilterDefaults()(notebook)
        return [cell.source for cell in notebook.cells]

    return processed


def figure(source):
    return new_code_cell(source, outputs=[new_output("display_data", {"image/png": "AAAA"})])


def test_directives_decide_what_a_page_shows(page, tmp_path):
    cells = [
        new_markdown_cell("# Title\n\n> Summary."),
        new_markdown_cell("#| export\nThe prose names `mentioned`."),
        new_markdown_cell("#| hide\nSECRET"),
        new_code_cell("#| hide\nSECRET"),
        new_code_cell("#| export\n#| hide\nSECRET = 1"),
        new_code_cell("#| exporti\ndef unmentioned(): SECRET"),
        new_code_cell("#| exporti\ndef mentioned(): FOLDED"),
        new_code_cell('#| export\ndef outlined():\n    "OPEN"\n    FOLDED'),
        new_code_cell("#| exports\ndef shown(): OPEN"),
        figure('#| echo: false\n#| fig-alt: Power: "high", at #3\ndraw()'),
    ]
    nbformat.write(new_notebook(cells=cells), tmp_path / "chapter.ipynb")
    *others, drawing = page(tmp_path / "chapter.ipynb")
    text = "\n".join(others)
    in_view = re.sub(r"(?s)<details>.*?</details>", "", text)
    assert "SECRET" not in text and "#|" not in text
    assert text.count("FOLDED") == 2 and "FOLDED" not in in_view and in_view.count("OPEN") == 2
    options = yaml.safe_load("\n".join(re.findall(r"#\| (.*)", drawing)))
    assert options == {"echo": False, "fig-alt": 'Power: "high", at #3'}


def test_each_public_name_has_an_entry_to_which_the_table_of_names_leads(page):
    table = "\n".join(page(NBS / "api.ipynb"))
    texts = {path: "\n".join(page(path)) for path in set(map(page_of, public_entries()))}
    for entry in public_entries():
        text = texts[page_of(entry)]
        assert text.count(f"{{#{entry.name}}}") == 1
        if entry.prefix:
            assert f"```python\n{entry.prefix}{entry.name}(" in text
        if entry.prefix == "bq.":
            assert f"[`bq.{entry.name}`](reference/{page_of(entry).name}#{entry.name})" in table
        if inspect.isclass(entry.value):
            assert all(f"{{#{entry.name}-{name}}}" in text for name in members(entry.value))


def test_the_readme_obeys_directives():
    cells = [
        new_code_cell("#| hide\nSECRET"),
        figure("#| fig-alt: A map\n#| echo: false\nSECRET"),
        figure("#| fig-alt: Power: [0, 1]\ndraw()"),
        new_markdown_cell("[near](guide/plan.ipynb) [far](https://example.org)"),
    ]
    as_markdown = runpy.run_path(str(ROOT / "scripts" / "build_readme.py"))["as_markdown"]
    text, figures = as_markdown(new_notebook(cells=cells))
    assert "SECRET" not in text and "#|" not in text and "draw()" in text
    assert re.findall(r"!\[(.*)\]\((.*)\)", text) == list(
        zip(["A map", r"Power: \[0, 1\]"], figures, strict=True)
    )
    assert "(nbs/guide/plan.ipynb)" in text and "(https://example.org)" in text


def test_a_section_of_internals_is_folded(page, tmp_path):
    cells = [
        new_markdown_cell("# Title\n\n> Summary."),
        new_markdown_cell("OPEN\n\n## Internals: loops\n\nFOLDED"),
        new_code_cell("FOLDED"),
        new_markdown_cell("FOLDED\n\n## Try it\n\nOPEN"),
    ]
    nbformat.write(new_notebook(cells=cells), tmp_path / "chapter.ipynb")
    text = "\n".join(page(tmp_path / "chapter.ipynb"))
    in_view = re.sub(r"(?s)<details.*?</details>", "", text)
    assert text.count("FOLDED") == 3 and "FOLDED" not in in_view
    assert in_view.count("OPEN") == 2 and in_view.count("## ") == 2

    nbformat.write(new_notebook(cells=cells[:3]), tmp_path / "chapter.ipynb")
    with pytest.raises(ValueError, match="ends in a folded section"):
        page(tmp_path / "chapter.ipynb")


def test_a_built_page_needs_no_connection(tmp_path):
    build = runpy.run_path(str(ROOT / "scripts" / "build_site.py"))
    katex = '<script src="https://cdn.example/npm/katex@1/katex.min.js" defer></script>'
    body = r'<span class="math inline">\(\rho &lt; f(x)\)</span> <a href="https://example.org">far</a>'
    (tmp_path / "index.html").write_text(katex + body)
    (tmp_path / "theme.css").write_text("@import url(https://fonts.example/css?wght@300;400);p{}")
    (tmp_path / "search.json").write_text("[]")
    assert ["needs a connection" in fault for fault in build["broken_links"](tmp_path)] == [True]

    build["make_self_contained"](tmp_path)
    text = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert not build["broken_links"](tmp_path) and (tmp_path / "theme.css").read_text() == "p{}"
    assert "<mi>ρ</mi><mo>&lt;</mo>" in text and "</math></span>" in text
    with pytest.raises(SystemExit, match="nosuch"):
        build["with_mathml"](r'<span class="math display">\[\nosuch\]</span>')
