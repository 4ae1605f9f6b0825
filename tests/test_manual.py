"""The manual's examples run, and its links lead somewhere."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import nwsmrs
from nwsmrs.core.options import every_option, flag_of
from nwsmrs.pipeline.judge import CODES

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Their examples need a running server or a user's own method, and have tests of their own.
NOT_RUN = ("server.md", "bench.md")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    text = page.read_text()
    assert [
        link for link in re.findall(r"\]\(([\w./-]+)", text) if not (page.parent / link).exists()
    ] == []
    monkeypatch.chdir(tmp_path)
    if page.name not in NOT_RUN:
        exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs/api.md").read_text()
    assert [name for name in nwsmrs.__all__ if not re.search(rf"`{name}\b", text)] == []


def flag_codes():
    """Those of the table of checks, and each that the source hands to `Log.flag`."""
    found = set(CODES)
    for path in Path(nwsmrs.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "flag":
                code = node.args[0]
                assert isinstance(code, ast.Constant) or path.name == "judge.py", path
                found |= {code.value} if isinstance(code, ast.Constant) else set()
    return found


def test_the_troubleshooting_page_lists_every_flag_and_no_other():
    table = (ROOT / "docs/troubleshooting.md").read_text().partition("## Without a flag")[0]
    listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)))
    assert sorted(listed) == sorted(flag_codes())


def option_rows():
    for name, option in every_option().items():
        words = " ".join((flag_of(name), *option.words)) if option.group else name
        choices = f": {', '.join(f'`{c}`' for c in option.choices)}" * bool(option.choices)
        default = f"`{option.default}`" * bool(option.default)
        yield f"| `{words}` | {option.text}{choices} | {default} | {'yes' * option.remote} |"


def test_the_options_page_is_the_declaration():
    lines = (ROOT / "docs/options.md").read_text().splitlines()
    assert [line for line in lines if line.startswith("| `")] == list(option_rows())


def test_the_example_of_the_noise_cost(tmp_path):
    done = subprocess.run(
        [sys.executable, ROOT / "examples/noise_cost.py"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "auto" in done.stdout.splitlines()[-1] and "nan" not in done.stdout
