"""The manual builds as a site without a warning, and needs no network."""

import re
import subprocess
import sys

import pytest

import nwsmrs
from manual_files import PAGES, ROOT


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A link or an anchor that leads nowhere is a warning, and so is a page that none leads to."""
    folder = tmp_path_factory.mktemp("site")
    call = [sys.executable, "-m", "sphinx", "-qW", ROOT / "docs", folder]
    done = subprocess.run(call, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return folder


def test_no_page_loads_anything_from_outside(site):
    for path in site.glob("*.html"):
        text = path.read_text("utf-8")
        for address in re.findall(r'<(?:link|script|img)\b[^>]*\b(?:href|src)="([^"?#]+)', text):
            assert (site / address).is_file(), (path.name, address)


def test_every_formula_is_mathml(site):
    source = (ROOT / "docs/mathematics.md").read_text("utf-8")
    formulas = re.findall(r"(?s)<math.*?</math>", (site / "mathematics.html").read_text("utf-8"))
    assert len(formulas) == len(re.findall(r"\$\$[^$]+\$\$|\$[^$]+\$", source))
    # The converter passes on a command that it does not know.
    assert re.findall(r"\\\w+", "".join(formulas)) == []


def test_the_reference_describes_every_public_name(site):
    text = (site / "reference.html").read_text("utf-8")
    modules = {"linalg", "simulate"}
    names = set(nwsmrs.__all__) - modules - {"__version__"} | {"linalg.sgsd", "simulate.svs_scan"}
    assert [name for name in names if f'id="nwsmrs.{name}"' not in text] == []
    assert "Decomposes each FID into damped sinusoids" in text
    assert "The FID without sidebands, water included" in text


def test_the_search_works_from_the_disk(site, page):
    page.goto(f"{(site / 'search.html').as_uri()}?q=compresses")
    page.wait_for_selector("ul.search a[href^=acquisition]")


def test_the_pictures_are_small_shown_and_made_by_the_script():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    script = (ROOT / "docs/pictures/make.py").read_text()
    pictures = list(ROOT.glob("docs/pictures/*.png"))
    assert {path.name for path in pictures} == set(re.findall(r"pictures/([\w-]+\.png)\)", text))
    assert all(path.stat().st_size < 50_000 and f'"{path.name}"' in script for path in pictures)
