"""Nastran decks as people and preprocessors write them."""

import numpy as np
import pytest
from problems import refused

from firedrake_pfspin.meshes.readers.files import read_file

TRIANGLE = f"GRID,1\nGRID,2,,1.+1\nGRID    3{'':15}0.      2.5-1\nCTRIA3,1,1,1,2,3\n"
CORNERS = [[0, 0], [10, 0], [0, 0.25]]


@pytest.fixture
def read(tmp_path):
    def read(text, **others):
        for name, content in others.items():
            (tmp_path / f"{name}.blk").write_text(content)
        (tmp_path / "a.bdf").write_text(text)
        return read_file(tmp_path / "a.bdf").points

    return read


@pytest.mark.parametrize(
    "text, height", [("-1.", -1), (".5", 0.5), ("+2.", 2), ("1.5-1", 0.15), ("-2.D+0", -2)]
)
def test_last_field_of_a_long_free_line_is_a_number(text, height, read):
    grids = "".join(f"GRID*,{i},,{x},{y},0.\n" for i, x, y in ((1, 0, 0), (2, 1, 0), (3, 0, 1)))
    points = read(f"{grids}CTETRA,1,1,1,2,3,4\nGRID*,4,,0.,0.,{text}\nENDDATA")
    assert points[3].tolist() == [0, 0, height]


@pytest.mark.parametrize("mark", ["+1", "+A1", "+", "", "*G1"])
def test_mark_of_a_continuation_is_none(mark, read):
    grids = "".join(f"GRID,{i},,{x},{y},0.\n" for i, x, y in ((1, 0, 0), (2, 1, 0), (3, 0, 1)))
    points = read(f"{grids}GRID*,4,,0.,0.,{mark}\n*,7.\nCTETRA,1,1,1,2,3,4\nENDDATA")
    assert points[3].tolist() == [0, 0, 7]


@pytest.mark.parametrize(
    "card",
    [
        "MAT1,1",
        "GRDSET                                                  3456",
        "CONM2,7,1,,2.5\nCDAMP1,8,1,1,1,2,1",
        "CELAS2,9,1.+6,1,3\nCBUSH,10,1,2",
        "RBE3,9,,1,123,1.,123,2,3",
        "PBUSH,1,K,1.\nTABLED1,4\n+,0.,1.,ENDT\nDESVAR,1,T,1.\nCAERO1,5\nASET1,3,1",
        "GRID,2,,10.\nCORD2C,4,,0.,0.,0.,0.,0.,1.\n,1.,0.,0.",
    ],
)
def test_card_that_cannot_change_the_mesh_is_passed_over(card, read):
    assert read(f"BEGIN BULK\n{TRIANGLE}{card}\nENDDATA\n").tolist() == CORNERS


@pytest.mark.parametrize(
    "card, cause",
    [
        ("RBE2,9,1,123,2", "'RBE2' joins nodes"),
        ("CELAS2,9,1.+6,1,3,2,3", "CELAS2 9 joins two nodes"),
        ("CTRIAX6,9,1,1,,2,,3", "'CTRIAX6' is axisymmetric"),
        ("BEGIN SUPER=2", "superelement"),
        ("CNEW,1,2", "'CNEW' is not one that we know"),
        ("GRID,*(1),=,*(1.)", "repeats fields"),
        ("GRID,9,3,0.,0.,0.", "coordinate system 3 is used, but no"),
        ("GRID,9,3\nCORD2R,3,3,0.,0.,0.,0.,0.,1.\n,1.", "defined in itself"),
        ("GRID,2,,3.", "different places have the number 2"),
        ("INCLUDE 'a.bdf'", "includes itself"),
    ],
)
def test_card_that_would_is_refused_by_name(card, cause, read):
    with refused(cause):
        read(f"BEGIN BULK\n{TRIANGLE}{card}\nENDDATA\n")


def test_points_in_systems_that_build_on_each_other(read):
    """5 is turned by 90 degrees at (1, 0). 6 is cylindrical in it, and 7 spherical on nodes."""
    points = read(
        "GRDSET,,6\nGRID,1,0\nGRID,2,,2.,90.\nGRID,3,7,3.,90.,90.\nGRID,4,0,0.,0.,1.\n"
        "CORD1S,7,1,4,2\nCORD2C,6,5,0.,0.,0.,0.,0.,1.\n,1.\nCORD2R,5,,1.,0.,0.,1.,0.,1.\n,1.,1.,0.\n"
        "CTETRA,1,1,1,2,3,4\nENDDATA"
    )
    np.testing.assert_allclose(points, [[0, 0, 0], [-1, 0, 0], [0, -3, 0], [0, 0, 1]], atol=1e-14)


def test_includes_and_a_file_of_bulk_data_alone(read):
    deck = "SOL 101\nCEND\nBEGIN BULK\ninclude 'Me\n  sh.blk'\nENDDATA\n"
    assert read(deck, Mesh=TRIANGLE).tolist() == read(TRIANGLE).tolist() == CORNERS
    for text in (f"BEGIN BULK\n{TRIANGLE}", f"GRID,4,,1.,1.\n{TRIANGLE}"):
        with refused("no line ENDDATA"):
            read(text)
