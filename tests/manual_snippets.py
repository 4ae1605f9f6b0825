"""Runs a page's snippets in turn, as a reader would in one folder."""

import glob
import json
import re
import shlex
import tomllib
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import nwsmrs
from manual_files import ROOT, blocks, provide
from nwsmrs.cli import _parser, main
from nwsmrs.server.request import SERVER_OPTIONS, parse

# They take many seconds, so they are parsed here, and run by tests of their own.
_ONLY_PARSED = ("bench", "paper")
_FOLDERS = r"(?<![\w/-])(?:\.ci|benchmarks|cpp|docs|examples|python|tests)/[\w./-]*\w"


@cache
def _names_of_tests():
    paths = [*ROOT.glob("tests/**/test_*.py"), *ROOT.glob("benchmarks/test_*.py")]
    named = (re.findall(r"^def (test\w+)", path.read_text("utf-8"), re.MULTILINE) for path in paths)
    return " ".join([path.stem for path in paths] + [name for names in named for name in names])


def check_tool(line):
    """A command that installs, builds or measures names only files, extras and tests that exist."""
    assert [path for path in re.findall(_FOLDERS, line) if not any(ROOT.glob(f"{path}*"))] == []
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    for listed in re.findall(r"pip install .*\[([\w,]+)\]", line):
        assert set(listed.split(",")) <= set(extras), line
    for chosen in re.findall(r"-k (\"[^\"]*\"|\w+)", line):
        for word in set(re.findall(r"\w+", chosen)) - {"or", "and", "not", "NAME"}:
            assert word in _names_of_tests(), line
    for setting in re.findall(r"-D(NWSMRS_\w+)", line):
        assert setting in (ROOT / "CMakeLists.txt").read_text(), line
    for job in re.findall(r"^\./run (\w+)", line):
        assert job == "demo" or f"  {job})" in (ROOT / "run").read_text(), line


class Reader(ExitStack):
    def __init__(self, data):
        super().__init__()
        self.data, self.names, self.port = data, {}, None

    def read(self, page):
        runners = {"sh": self.shell, "python": self.python, "json": self.json, "c": self.c}
        # A table may be shown after the command that takes it.
        for _, table in blocks(page, "text"):
            if table.startswith("label,file"):
                provide(table, self.data)
                Path("scans.csv").write_text(table)
        for language, code in blocks(page):
            if language != "text":
                runners[language](code)

    def python(self, code):
        provide(code, self.data)
        # These start benchmarks, and tests/bench runs them.
        if "nwsmrs.benchmark(" not in code:
            exec(code, self.names)

    def shell(self, code):
        for line in code.replace("\\\n", "").splitlines():
            words = shlex.split(re.sub(r"^\./run demo", "nwsmrs demo", line), comments=True)
            if words[:1] != ["nwsmrs"] or words[1].startswith("-"):
                check_tool(line)
            elif words[1] in _ONLY_PARSED:
                _parser().parse_args(words[1:])
            elif words[1] == "serve":
                self.serve(_parser().parse_args([word for word in words[1:] if word != "&"]))
            else:
                provide(line, self.data)
                self.command(words[1:])

    def command(self, words):
        words = [next(glob.iglob(word)) if "*" in word else word for word in words]  # noqa: PTH207
        if words[0] == "send":
            words += ["--port", str(self.port)]
        assert main(words) == 0, words
        output = Path(words[words.index("-o") + 1] if "-o" in words else "nwsmrs-demo")
        if (path := output / "quality.json").exists():
            assert (quality := json.loads(path.read_bytes()))["reliable"], (words, quality["flags"])

    def serve(self, given):
        """On a free port of the loopback, whatever address the page gives."""
        options = {name: value for name in SERVER_OPTIONS if (value := getattr(given, name))}
        self.port = self.enter_context(nwsmrs.Server(port=0, output=given.output, **options)).port

    def json(self, code):
        if "shifts_ppm" in code:
            Path("spins.json").write_text(code)
            sampling = {"mhz": 123.2, "dwell": 5e-4, "length": 512, "te": 0.03}
            basis = nwsmrs.simulate_basis("press", spin_systems="spins.json", **sampling)
            assert set(json.loads(code)) <= set(basis.names)
            return
        for line in code.splitlines():
            assert (request := parse(line)).options and not request.unknown

    def c(self, code):
        """Fragments of the examples, which .ci/native builds and runs."""
        header = (ROOT / "cpp/include/nwsmrs.h").read_text()
        names = re.findall(r"(?i)\bnwsmrs_\w+|(?<=[{ ]\.)\w+|(?<=options\.)\w+", code)
        assert names and [name for name in names if not re.search(rf"\b{name}\b", header)] == []
