"""Builds the manual as a site that needs no network: `./run docs`.

The pages are plain Markdown. The front page is the README, whose tables under "Manual" give the
navigation, and the reference is written from the docstrings.
"""

import gc
import re
import sys
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import nwsmrs

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS))

from reference import reference  # noqa: E402

project = html_title = "nwsmrs"
release = nwsmrs.__version__
project_copyright = "2026, the nwsmrs developers"
extensions = ["myst_parser"]
myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 4
# They would turn the two hyphens of a flag into a dash.
smartquotes = False
highlight_language = "text"
html_theme = "furo"
html_copy_source = False
# Excerpts would be fetched, which a browser refuses for pages on the disk.
html_show_search_summary = False
html_math_renderer = "mathml"
toc_object_entries_show_parents = "hide"
add_module_names = False


def front_page() -> str:
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    page = re.sub(r"\]\((?!docs/|#|https?:)", "](../", readme).replace("](docs/", "](")
    manual = readme.partition("\n## Manual\n")[2].partition("\n## ")[0]
    for caption, rows in re.findall(r"^\| (.*?) \|.*\n\|---.*\n((?:\|.*\n)+)", manual, re.M):
        links = re.findall(r"\[([^\]]+)\]\(docs/([\w-]+)\.md\)", rows)
        entries = "".join(f"{title} <{name}>\n" for title, name in links)
        page += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"
    return page


def fill_in(app: Any, name: str, source: list[str]) -> None:
    if name == "index":
        source[0] = front_page()
    elif name == "reference":
        source[0] += reference()


def write_formula(writer: Any, node: nodes.Element) -> None:
    """As MathML, which browsers draw without a script or a font to fetch."""
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    writer.body.append(f'<div class="math">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app: Any) -> None:
    # Sweeping the pages' trees again and again takes a fifth of the build.
    gc.set_threshold(100_000)
    app.connect("source-read", fill_in)
    app.connect("env-get-outdated", lambda *_: ["index", "reference"])
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
