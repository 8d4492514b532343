"""Imports point one way, and what was released stays where it was."""

import ast
import importlib
import re

import pytest
from problems import ROOT

PACKAGE = ROOT / "firedrake_pfspin"
#: A layer imports itself, the modules at the top of the package, and the layers in earlier groups.
LAYERS = [
    {"assembly"},
    {"solvers", "fracture", "meshes"},
    *({name} for name in ("simulation", "results", "cases", "runs", "cli")),
]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names}
#: The same within solvers/, where the methods come last.
SOLVER_RANKS = {"problem": 0, "linear": 0, "convergence": 1, "blocks": 2, "steps": 3}
RELEASED = {
    "firedrake_pfspin": "ASPIN AdaptiveSolver AlternateMinimization Amplitude Anderson "
    "CrackControl InputError IterationCounts MSPIN MeshLimitError "
    "Newton PfspinError PointBC Probe SPIN SPINPC TrustRegionSPIN "
    "UnsupportedError iteration_counts preset preset_names read_curve "
    "smallest_eigenvalue",
    "firedrake_pfspin.meshes": "TaggedMesh read_mesh",
    "firedrake_pfspin.fracture": "AT1 AT2 Bounds CrackFunction FractureModel History Material "
    "Penalty Pin crack_pressure_work largest_principal no_split "
    "pf_czm pressure_work spectral star_convex volumetric_deviatoric",
    "firedrake_pfspin.cases": "Case load_case run_case",
}


def imports():
    """Each module's path in the package, with the path of each name that it imports."""
    for path in PACKAGE.rglob("*.py"):
        source = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                stem = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
                yield from ((source, (*stem, *name.name.split("."))) for name in node.names)


def is_allowed(source, target):
    if source == ("__init__",) or not target or target[0] not in RANKS:
        return True
    if source[0] == target[0] == "solvers":
        return SOLVER_RANKS.get(target[1], 4) <= SOLVER_RANKS.get(source[1], 4)
    return source[0] == target[0] or RANKS[target[0]] < RANKS.get(source[0], -1)


def test_imports_point_one_way():
    assert {path.parent.name for path in PACKAGE.glob("[!_]*/__init__.py")} == set(RANKS)
    ours = [(source, name[1:]) for source, name in imports() if name[0] == PACKAGE.name]
    assert len(ours) > 100
    assert not [pair for pair in ours if not is_allowed(*pair)]


def test_one_folder_reaches_beneath_firedrakes_top_level():
    def is_internal(name):
        is_deep = name[0] == "firedrake" and len(name) > 2 and name[1] != "petsc"
        return is_deep or name[0] in ("pyop2", "tsfc")

    assert {source[0] for source, name in imports() if is_internal(name)} == {"_firedrake"}


def test_each_folder_has_its_line_in_the_manual():
    text = (ROOT / "docs" / "contributing.md").read_text()
    folders = [path.parent.relative_to(PACKAGE) for path in PACKAGE.glob("*/**/__init__.py")]
    assert not [folder for folder in folders if f"| `{folder}/` |" not in text]


@pytest.mark.parametrize("module", RELEASED)
def test_released_names_import_and_all_public_ones_are_in_the_reference(module):
    loaded = importlib.import_module(module)
    assert set(RELEASED[module].split()) <= set(loaded.__all__)
    documented = re.findall(
        r"\.\. (?:auto\w+|py:data):: (\S+)", (ROOT / "docs" / "reference.md").read_text()
    )
    for name in loaded.__all__:
        assert getattr(loaded, name) is not None and f"{module}.{name}" in documented
