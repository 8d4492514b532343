"""A crack of doubled nodes opens freely, and carries pressure when it is closed."""

import pytest
from mpi4py import MPI

from firedrake_pfspin.cases import Case, run_case

CELLS = 12


def plate_with_a_seam(path, cells):
    numbers, elements = {}, []
    for i in range(CELLS):
        for j in range(CELLS):
            corners = [(i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1)]
            # The last entry is true for the upper face's own nodes.
            keys = [(a, b, a < CELLS // 2 and b == j == CELLS // 2) for a, b in corners]
            a, b, c, d = (numbers.setdefault(key, len(numbers) + 1) for key in keys)
            elements += [[a, b, c, d]] if cells == 4 else [[a, b, c], [a, c, d]]
    deck = ["*Node", *(f"{n}, {a / CELLS}, {b / CELLS}" for (a, b, _), n in numbers.items())]
    deck += [f"*Element, type=CPE{cells}"]
    deck += [str([n, *nodes])[1:-1] for n, nodes in enumerate(elements, 1)]
    path.write_text("\n".join(deck) + "\n")


CHOICES = {
    "quadrilaterals": (4, {}),
    "triangles": (3, {}),
    "quadratic": (3, {"model": {"degree": 2}}),
    "adaptive": (3, {"mesh": {"adapt": True, "resolution": 4}}),
    "tetrahedra": (3, {"mesh": {"thickness": 1, "layers": 4}}),
}


@pytest.mark.parametrize(
    "name", [*CHOICES, pytest.param("triangles", marks=pytest.mark.parallel(2), id="two ranks")]
)
def test_seam_opens_and_closes(name, tmp_path):
    folder, (corners, changes) = MPI.COMM_WORLD.bcast(tmp_path), CHOICES[name]
    if MPI.COMM_WORLD.rank == 0:
        plate_with_a_seam(folder / "plate.inp", corners)
    material = {"young_modulus": 1e3, "poisson_ratio": 0, "toughness": 1, "length_scale": 0.15}
    tables = {
        "mesh": {"file": str(folder / "plate.inp")},
        "material": material,
        "support": {"where": {"y": 0}},
        "load": {"where": {"y": 1}, "displacement": {"y": 1}},
        "schedule": {"loads": [1e-3, -1e-3], "steps": [1, 1]},
        "output": {"figures": False},
    }
    case = Case.from_dict(tables).updated(changes)
    opened, closed = run_case(case, folder / "a", quiet=True)
    apart = case.updated({"model": {"seams_touch": False}})
    expected, overlapping = run_case(apart, folder / "b", quiet=True)
    assert opened["reaction"] == pytest.approx(expected["reaction"], rel=0.01)
    assert closed["reaction"] == pytest.approx(-1, rel=0.03) and overlapping["reaction"] > -0.7
