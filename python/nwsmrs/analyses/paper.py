"""The result of `nwsmrs paper`."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nwsmrs.core.arrays import PathLike
from nwsmrs.core.papers import Cell, Claim, Experiment, Panel
from nwsmrs.io import folders
from nwsmrs.io.output import result_folder
from nwsmrs.report import paper

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class PaperResult(Experiment):
    """`result[title]` lists a table's cells, and `to_pandas()` is `comparison.csv`."""

    settings: dict[str, Any]

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(cell.table for cell in self.cells))

    def __getitem__(self, table: str) -> list[Cell]:
        if table not in self:
            raise KeyError(table)
        return [cell for cell in self.cells if cell.table == table]

    def __repr__(self) -> str:
        count = sum(claim.reproduced for claim in self.claims)
        return f"<PaperResult: {self.citation}; {count} of {len(self.claims)} claims reproduced>"

    @property
    def reliable(self) -> bool:
        """False for a quick run, whose verdicts may be chance."""
        return not self.settings["quick"]

    def to_pandas(self) -> Any:
        import pandas

        return pandas.DataFrame(map(vars, self.cells))

    def plot(self) -> "Figure":
        """The first figure of the report."""
        return paper.plot(self.panels, self.panels[0].figure)

    def save(self, folder: PathLike) -> None:
        """Writes `comparison.csv`, `claims.csv`, `run.json` and `report.html`, or none of them."""
        rest = {key: value for key, value in asdict(self).items() if key != "cells"}
        record = folders.bare_record(paper=rest)
        with result_folder(Path(folder), "run.json", record) as stage:
            folders.write_rows(stage / "comparison.csv", Cell, self.cells)
            folders.write_rows(stage / "claims.csv", Claim, self.claims)
            (stage / "report.html").write_text(paper.page(self, self.settings), encoding="utf-8")


def load_paper(folder: Path, record: dict[str, Any]) -> PaperResult:
    """`record` is the folder's `run.json`."""
    own = record["paper"]
    return PaperResult(
        own["citation"],
        tuple(own["simulated"]),
        tuple(own["left_out"]),
        folders.read_rows(folder / "comparison.csv", Cell),
        tuple(Claim(**claim) for claim in own["claims"]),
        tuple(Panel(**panel | {"labels": tuple(panel["labels"])}) for panel in own["panels"]),
        own["settings"],
    )
