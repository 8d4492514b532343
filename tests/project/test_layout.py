"""Imports point one way, and what was released stays where it was."""

import ast
import importlib
import re

import pytest
from problems import ROOT

PACKAGE = ROOT / "firedrake_pfspin"
#: In each folder, a part imports only itself and the parts before it. Others come last.
ORDERS = {
    (): ["errors", "_backend", "assembly", "solvers", "fracture", "meshes", "stepping", "cases"],
    ("solvers",): ["problem", "linear", "presets", "convergence", "blocks", "steps"],
    ("stepping",): ["state", "step", "driver", "step_errors", "schedule", "static", "dynamics"],
    ("cases",): ["schema", "specimen", "results", "run", "studies"],
}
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
    """A package's `__init__` names what it offers."""

    def rank(path, folder):
        order, name = ORDERS[folder], path[len(folder)]
        return order.index(name) if name in order else len(order)

    shared = [f for f in ORDERS if source[: len(f)] == target[: len(f)] == f != target]
    is_offered = len(target) == 1 and target[0] not in ORDERS[()]
    return (
        source[-1] == "__init__"
        or is_offered
        or all(rank(target, folder) <= rank(source, folder) for folder in shared)
    )


def test_imports_point_one_way():
    parts = {path.stem for path in [*PACKAGE.glob("*.py"), *PACKAGE.glob("*/")]}
    assert parts - {"__init__", "__pycache__"} == {*ORDERS[()], "cli"}
    ours = [(source, name[1:]) for source, name in imports() if name[0] == PACKAGE.name]
    assert len(ours) > 100
    assert not [pair for pair in ours if not is_allowed(*pair)]


def test_one_folder_reaches_beneath_firedrakes_top_level():
    def is_internal(name):
        is_deep = name[0] == "firedrake" and len(name) > 2 and name[1] != "petsc"
        return is_deep or name[0] in ("pyop2", "tsfc")

    assert {source[0] for source, name in imports() if is_internal(name)} == {"_backend"}
    sets = re.compile(r"\b(op2|dof_dset|node_set|cell_set|lgmap|layout_vec)\b")
    users = [path for path in PACKAGE.rglob("*.py") if sets.search(path.read_text())]
    assert {path.parent.name for path in users} == {"_backend"}


def test_pyop2_is_imported_only_where_it_is_used():
    """So a Firedrake without it loses the fast assembly, and not the package."""
    for path in PACKAGE.rglob("*.py"):
        assert not re.search(r"(?m)^(from|import) pyop2", path.read_text()), path


def test_each_folder_has_its_line_in_the_manual():
    text = (ROOT / "docs" / "contributing.md").read_text()
    folders = [path.parent.relative_to(PACKAGE) for path in PACKAGE.glob("*/**/__init__.py")]
    assert not [folder for folder in folders if f"`{folder.name}/`" not in text]


@pytest.mark.parametrize("module", RELEASED)
def test_released_names_import_and_all_public_ones_are_in_the_reference(module):
    loaded = importlib.import_module(module)
    assert set(RELEASED[module].split()) <= set(loaded.__all__)
    documented = re.findall(
        r"\.\. (?:auto\w+|py:data):: (\S+)", (ROOT / "docs" / "reference.md").read_text()
    )
    for name in loaded.__all__:
        assert getattr(loaded, name) is not None and f"{module}.{name}" in documented
