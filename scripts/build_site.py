"""Build the site into _docs/, with Quarto if it is installed and with smalldocs otherwise, and check its links.

The site needs no connection: formulas become MathML, and a page may load nothing from the web.
"""

import html
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

from math_core import LatexError, LatexToMathML
from nbdev.serve import proc_nbs

ROOT = Path(__file__).resolve().parents[1]
SITE = ROOT / "_docs"

# What smalldocs writes: TeX in a span, tags that fetch KaTeX to set it, and a theme that fetches its font
FORMULA = re.compile(r'(<span class="math (inline|display)">)\\[(\[](.*?)\\[)\]]</span>([,.;:)]*)', re.DOTALL)
KATEX = re.compile(r'<(?:link|script)\b[^>]*"https://[^"]*/katex@[^>]*>(?:</script>)?')
WEB_FONT = re.compile(r"@import url\(https://[^)]*\);")
FETCH_INDEX = 'fetch(offset + "search.json")'
# A page that was opened as a file may not fetch another, but it may run one as a script
LOAD_INDEX = """new Promise((resolve, reject) => document.head.append(Object.assign(
  document.createElement("script"),
  { src: offset + "search.js", onload: () => resolve({ json: () => searchIndex }), onerror: reject },
)))"""


class Page(HTMLParser):
    """The anchors of a page, what it links to, and which of those it loads by itself."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors: set[str | None] = set()
        self.links: list[str] = []
        self.loaded: list[str] = []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.anchors.add(dict(attrs).get("id"))
        addresses = [value for name, value in attrs if name in ("href", "src") and value]
        self.links += addresses
        if tag in ("script", "img", "iframe") or ("rel", "stylesheet") in attrs:
            self.loaded += addresses


def with_mathml(page: str) -> str:
    """A page of smalldocs, with its formulas in MathML, which a browser sets by itself."""
    converter = LatexToMathML(annotation=True, fancy_error=False)

    def mathml(found: re.Match[str]) -> str:
        span, kind, tex, punctuation = found[1], found[2], html.unescape(found[3]), found[4]
        try:
            formula = converter.convert_with_local_state(tex, displaystyle=kind == "display")
        except LatexError as error:
            sys.exit(f"The formula {tex} cannot be set: {error}")
        return f"{span}{formula}{punctuation}</span>"  # Inside the span, a comma cannot begin a line

    return FORMULA.sub(mathml, KATEX.sub("", page))


def make_self_contained(site: Path) -> None:
    """Let a site of smalldocs work with no connection, and with no server."""
    edits = {
        "*.html": with_mathml,
        "*.css": lambda text: WEB_FONT.sub("", text),
        "smalldocs.js": lambda text: text.replace(FETCH_INDEX, LOAD_INDEX),
    }
    for names, edit in edits.items():
        for path in site.rglob(names):
            path.write_text(edit(path.read_text(encoding="utf-8")), encoding="utf-8")
    index = (site / "search.json").read_text(encoding="utf-8")
    (site / "search.js").write_text(f"var searchIndex = {index};", encoding="utf-8")


def broken_links(site: Path) -> list[str]:
    """Links within the site that lead nowhere, and whatever a page would load from the web."""
    pages = {path.resolve(): Page(path) for path in site.rglob("*.html")}
    found = []
    for path, page in pages.items():
        for link in map(urlsplit, page.links):
            if link.netloc and link.geturl() in page.loaded:
                found.append(f"{path.relative_to(site)}: needs a connection for {link.geturl()}")
            if link.scheme or link.netloc:
                continue
            target = (path.parent / unquote(link.path)).resolve() if link.path else path
            lost = link.fragment and target in pages and unquote(link.fragment) not in pages[target].anchors
            if lost or not target.exists() or target.suffix == ".ipynb":
                found.append(f"{path.relative_to(site)}: broken link {link.geturl()}")
    return found


def main() -> None:
    for stale in (SITE, ROOT / "_proc"):
        shutil.rmtree(stale, ignore_errors=True)
    if shutil.which("quarto"):
        subprocess.run(["nbdev-docs"], cwd=ROOT, check=True)
    else:
        processed = proc_nbs()
        render = subprocess.run(["smalldocs", "render", processed], capture_output=True, text=True)
        if render.returncode:  # Otherwise all that it says is which of Quarto's options it ignores
            sys.exit(render.stdout + render.stderr)
        shutil.move(processed / SITE.name, SITE)
        make_self_contained(SITE)
    if found := broken_links(SITE):
        sys.exit("\n".join(found[:50]))
    print(f"The site is in {SITE.name}/, with no broken link.")


if __name__ == "__main__":
    main()
