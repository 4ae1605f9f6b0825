"""Runs one paper's experiment."""

from nwsmrs.analyses.paper import PaperResult
from nwsmrs.core.arrays import one_of, whole
from nwsmrs.core.options import PAPERS
from nwsmrs.papers import doering2018, li2018, lin2013, serrai2002

_SEEDS_PER_RUN = 1000  # so that runs of neighbouring seeds share no noise


def paper(name: str, *, quick: bool = False, seed: int = 0) -> PaperResult:
    """Simulates the main experiment of "serrai2002", "lin2013", "li2018" or "doering2018".

    The result has our figures beside the paper's, and says which of its claims they bear out.
    `quick` takes fewer repeats.
    """
    modules = dict(zip(PAPERS, (serrai2002, lin2013, li2018, doering2018), strict=True))
    first = _SEEDS_PER_RUN * whole(seed, "seed", 0, 1 << 31)
    found = modules[one_of(name, "name", PAPERS)].experiment(first, quick=quick)
    return PaperResult(**vars(found), settings={"name": name, "quick": quick, "seed": seed})
