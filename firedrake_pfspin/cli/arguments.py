"""The command line: our flags have two dashes, and PETSc's options one."""

import argparse
import math
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from firedrake_pfspin import __version__, preset_names

_CASES = (
    "tension, shear, bending, l-panel, notched-beam, tension-3d, winkler, plate-with-hole, "
    "kalthoff or branching"
)


def is_first_rank() -> bool:
    from mpi4py import MPI

    return MPI.COMM_WORLD.rank == 0


class _Parser(argparse.ArgumentParser):
    """Speaks once, not on every rank."""

    def _print_message(self, message: str, file: Any = None) -> None:
        if is_first_rank():
            super()._print_message(message, file)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See {self.prog} --help.\n")


def parse(words: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
    ours: list[str] = []
    petsc: list[str] = []
    may_be_value = False
    for word in words:
        is_option = bool(re.match(r"-[A-Za-z]\w", word))
        is_value = may_be_value and not word.startswith("--")
        (petsc if is_option or is_value else ours).append(word)
        may_be_value = is_option
    parser = _parser()
    arguments = parser.parse_args(ours)
    if petsc and arguments.command not in ("run", "compare"):
        parser.error(f"{arguments.command} takes no PETSc options, such as {petsc[0]}")
    return arguments, petsc


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    hint = " (write a decimal point, not a decimal comma)" if "," in text else ""
    raise argparse.ArgumentTypeError(f"{text!r} is not a finite number above 0{hint}")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pfspin", description="Phase-field brittle fracture with Firedrake.")
    parser.add_argument("--version", action="version", version=f"pfspin {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    presets = ", ".join(preset_names())
    run = command("run", "Solve a case. Any PETSc option may follow.")
    _add_case(run)
    run.add_argument("--solver", metavar="PRESET", help=f"{presets} (default: fast or fast_amg)")
    _add_running(run)

    compare = command("compare", "Solve a case with several presets, and compare them.")
    _add_case(compare)
    compare.add_argument(
        "--solvers", default="am_nd,mspin,fast", metavar="A,B", help=f"from {presets}"
    )
    compare.add_argument(
        "--strict", action="store_true", help="exit with 3 if a solver fails or disagrees"
    )
    _add_running(compare)

    check = command("check", "Show a case's mesh, regions, boundaries and supports.")
    _add_case(check)
    check.add_argument("--output", metavar="DIR", help="for supports.png (default: results/NAME)")

    plot = command("plot", "Draw the figures of a run or a comparison.")
    plot.add_argument("folder", metavar="DIR")
    plot.add_argument("--format", choices=("png", "pdf", "svg"), default="png")
    plot.add_argument("--animate", action="store_true", help="also write crack.gif")
    plot.add_argument(
        "--step",
        type=int,
        nargs="?",
        const=0,
        metavar="N",
        help="also draw the residual and energy within load step N (default: the hardest)",
    )

    init = command("init", "Write a commented case file that runs.")
    init.add_argument("file", nargs="?", default="specimen.toml", metavar="FILE")
    return parser


def _add_case(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", metavar="CASE", help=f"a TOML file, or {_CASES}")
    add("--length-scale", type=_positive, metavar="L", help="a generated mesh follows it")
    add("--steps", type=int, metavar="N", help="take the whole loading in N steps")
    add("--cells", metavar="SHAPE", help="triangle or quadrilateral, for a generated mesh")
    add("--adapt", action="store_true", help="refine as the crack grows, not in the case's zones")
    add("--control", metavar="NAME", help="load, or crack to follow the curve where it turns back")
    add("--model", metavar="NAME", help="AT1, AT2 or PF-CZM")
    add(
        "--split",
        metavar="NAME",
        help="star-convex, spectral-sliding, spectral, volumetric-deviatoric or none",
    )
    add("--irreversibility", metavar="NAME", help="penalty, bounds or history")


def _add_running(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--output", metavar="DIR", help="default: results/NAME")
    parser.add_argument(
        "--time-limit",
        type=_positive,
        default=math.inf,
        metavar="SECONDS",
        help="save and stop a run after this time",
    )
    earlier = parser.add_mutually_exclusive_group()
    earlier.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR")
    earlier.add_argument("--overwrite", action="store_true", help="replace the results in DIR")
