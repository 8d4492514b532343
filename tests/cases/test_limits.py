"""A mesh that would pass its limit is refused before it is made."""

import pytest
from problems import plate

from firedrake_pfspin import MeshLimitError
from firedrake_pfspin._backend import progress
from firedrake_pfspin.cases.specimen.selections import lay_out
from firedrake_pfspin.meshes.generation import by_netgen
from firedrake_pfspin.meshes.refinement import bisection

CRACK = {"points": [[0, 0.5], [0.5, 0.5]]}


def cracked(length_scale, limit, **mesh):
    mesh |= {"adapt": True, "max_unknowns": limit}
    material, support = {"length_scale": length_scale}, [{"where": {"y": 0}}]
    return plate(mesh=mesh, material=material, support=support, initial_crack=CRACK)


@pytest.mark.parametrize("degree", [1, 2])
def test_initial_crack_has_the_unknowns_that_it_needs_and_no_more(degree):
    def laid_out(limit):
        return lay_out(cracked(0.02, limit).updated({"model": {"degree": degree}})).mesh

    mesh = laid_out(100_000)
    needed = 3 * len(mesh.points) + 2 * (degree - 1) * len(mesh.edges)
    assert len(laid_out(needed).points) == len(mesh.points)
    with pytest.raises(MeshLimitError, match=f"initial cracks need .* limit of {needed - 1:,}"):
        laid_out(needed - 1)


@pytest.mark.parametrize("mesh", [{}, {"thickness": 0.2}])
def test_far_too_fine_crack_is_never_begun(mesh, monkeypatch):
    monkeypatch.delattr(bisection, "_one_pass")
    with pytest.raises(MeshLimitError, match="initial cracks need"):
        lay_out(cracked(1e-7, 1_000_000, **mesh))


@pytest.mark.parametrize(
    "mesh",
    [
        {"size": 0.002},
        {"size": 0.05, "thickness": 1, "layers": 500},
        {"refine": [{"points": [[0, 0], [1, 1]], "margin": 200}]},
    ],
)
def test_nor_is_a_first_mesh(mesh, monkeypatch):
    monkeypatch.delattr(by_netgen, "_meshed")
    with pytest.raises(MeshLimitError, match="first mesh needs"):
        lay_out(cracked(0.002, 10_000, **mesh))


def test_long_task_says_how_far_it_is(monkeypatch, capfd):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress, "INTERVAL", 0.001)
    lay_out(cracked(0.004, 100_000))
    said = capfd.readouterr().err
    assert "Meshing the outline" in said and "cells, of which" in said
