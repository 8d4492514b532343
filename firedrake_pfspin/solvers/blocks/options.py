"""Reading the solvers' own options, and resolving those of the blocks."""

import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

import petsctools
from firedrake import LinearVariationalSolver, NonlinearVariationalSolver
from firedrake.petsc import PETSc

from firedrake_pfspin._backend.database import inserted, options_under
from firedrake_pfspin.errors import InputError, UnsupportedError, unknown_name

#: PETSc's and Firedrake's prefixes for a solver inside a solver.
_INNER = ("npc", "sub", "ksp", "redundant", "telescope", "assembled", "aux", "lor", "patch", "fas")


def options_from_user(prefix: str) -> dict[str, Any]:
    """Without those that have a value which Firedrake adds to a dictionary."""
    options = options_under(prefix)
    added = {
        (key, str(value))
        for solver in (NonlinearVariationalSolver, LinearVariationalSolver)
        for key, value in {
            **solver.DEFAULT_KSP_PARAMETERS,
            **solver.DEFAULT_SNES_PARAMETERS,
        }.items()
    }
    if options.get("mat_type") in ("matfree", "nest"):
        added |= {("ksp_type", "gmres"), ("pc_type", "jacobi")}
    return dict(item for item in options.items() if item not in added)


def read_options(prefix: str, stem: str, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The options ``<prefix><stem><name>``, each of its default's type. No other name passes."""
    database, values = PETSc.Options(prefix + stem), dict(defaults)
    for name, text in options_under(prefix + stem).items():
        if name not in defaults:
            raise unknown_name("option", stem + name, (stem + known for known in defaults))
        kind = type(defaults[name])
        read = {bool: database.getBool, str: database.getString}.get(kind, database.getReal)
        try:
            value = read(name)
        except (PETSc.Error, KeyError):
            value = math.nan
        if isinstance(value, float) and not 0 <= value < math.inf:
            expected = "true or false" if kind is bool else "a number that is not negative"
            raise InputError(f"The option {stem}{name} must be {expected}, not {text!r}.")
        values[name] = kind(value)
    return values


class BlockOptions:
    """The options of one block, gathered under the prefix ``fieldsplit_<block>_``.

    The space's name wins over the block's number, that over plain ``fieldsplit_``, and that
    over the method's defaults.
    """

    def __init__(self, outer_prefix: str, block: int, names: list[str | None]) -> None:
        shared = f"{outer_prefix}fieldsplit_"
        self.prefix = f"{shared}{block}_"
        specific = tuple(
            f"{shared}{name}_" for name in (*range(len(names)), *names) if name is not None
        )
        #: The full name under which the user gave each option.
        self._sources: dict[str, str] = {}
        self.values: dict[str, Any] = {}
        for prefix in (
            shared,
            self.prefix,
            *([f"{shared}{names[block]}_"] if names[block] else []),
        ):
            for key, value in options_under(prefix).items():
                if prefix != shared or not (shared + key).startswith(specific):
                    self.values[key], self._sources[key] = value, prefix + key
        self.given = dict(self.values)
        self._refuse_unknown_stems(len(names))

    def _refuse_unknown_stems(self, count: int) -> None:
        for key, source in self._sources.items():
            stem, _, rest = key.partition("_")
            is_other_block = rest.startswith(("snes_", "ksp_type", "ksp_rtol", "pc_type"))
            if source.endswith("fieldsplit_" + key) and is_other_block and stem not in _INNER:
                raise InputError(
                    f"The option {source} names no block. Use fieldsplit_0_ to "
                    f"fieldsplit_{count - 1}_, the name of a block's space, or fieldsplit_ for all."
                )

    def has_any(self, *stems: str) -> bool:
        """Whether the user gave an option that starts with one of these."""
        return any(key.startswith(stems) for key in self._sources)

    def is_on(self, key: str) -> bool:
        """Of a switch such as ``crack_band``, whose stem no other option has."""
        stem, _, name = key.partition("_")
        with self.inserted():
            return read_options(self.prefix, f"{stem}_", {name: False})[name]

    def forget_defaults(self) -> None:
        self.values = dict(self.given)

    def add_defaults(self, defaults: Mapping[str, Any]) -> None:
        self.values = {**defaults, **self.values}

    def add_linear_solver(self, pc_type: str, krylov_type: str, comm_size: int) -> None:
        """Complete the user's choices, so that an iterative PC is never applied just once."""
        pc_type = self.values.setdefault("pc_type", pc_type)
        packages = petsctools.get_external_packages()
        if "hypre" in self.values.values() and "hypre" not in packages:
            raise UnsupportedError(
                "This solver needs hypre, and PETSc was built without it. Configure PETSc with "
                "--download-hypre, use a preset with direct solvers (fast, mspin_direct, am_nd), "
                "or set fieldsplit_pc_type to gamg."
            )
        if pc_type in ("lu", "cholesky"):
            if pc_type == "cholesky" and comm_size == 1 and "cholmod" in packages:
                if self.values.setdefault("pc_factor_mat_solver_type", "cholmod") == "cholmod":
                    # Try nested dissection too: an ordering serves thousands of factorisations.
                    self.add_defaults({"mat_cholmod_nmethods": 3})
            elif "mumps" in packages:
                # Pivoting in a saddle needs more room than MUMPS expects.
                self.add_defaults({"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200})
            self.add_defaults({"ksp_type": "preonly"})
        elif "ksp_type" not in self.values:
            self.add_defaults({"ksp_type": krylov_type, "ksp_norm_type": "unpreconditioned"})

    def inserted(self) -> AbstractContextManager[None]:
        """Nested PCs read their options when they are first used."""
        return inserted(self.prefix, self.values, self._sources)
