"""The look of all figures, and their files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from firedrake_pfspin.cases.results.storage import replacing

# Okabe and Ito's colours, with dashes, so that curves that coincide or are printed stay apart.
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999"]
_DASHES = ["-", "--", "-.", ":"] * 2
_STYLE = {
    "font.size": 9,
    "font.family": "serif",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "mathtext.fontset": "dejavuserif",
    "axes.prop_cycle": cycler(color=_COLOURS, linestyle=_DASHES),
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "text.usetex": False,
}


@contextmanager
def figure_file(path: Path, width: float, height: float) -> Iterator[Figure]:
    with styled():
        figure = Figure((width, height))
        yield figure
        with replacing(path) as scratch:
            figure.savefig(scratch, bbox_inches="tight")


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        yield
