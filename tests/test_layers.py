"""What `lint-imports` and ruff cannot see of the layers."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "python" / "nwsmrs"


def imports():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                source = getattr(node, "module", "")
                yield from (
                    (path.relative_to(PACKAGE).parts[0], source, own.name) for own in node.names
                )


def test_only_the_command_line_uses_the_public_names():
    used = {
        layer for layer, source, name in imports() if "nwsmrs" in (source, name) and name != "_core"
    }
    assert used == {"__init__.py", "cli"}


def test_no_private_name_is_imported():
    assert {name for _, _, name in imports() if name[0] == "_"} == {"_core", "__version__"}


def test_the_top_has_no_loose_modules():
    assert {path.name for path in PACKAGE.glob("*.py")} == {
        "__init__.py",
        "__main__.py",
        "linalg.py",
    }
