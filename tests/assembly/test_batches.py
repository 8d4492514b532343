"""Kernels that work on several cells at once, against `firedrake.assemble`."""

import firedrake as fd
import numpy as np
import pytest
from ranks import assert_close

from firedrake_pfspin._backend import native
from firedrake_pfspin.assembly.checked import matrix_assembler, scalar_assembler, vector_assembler
from firedrake_pfspin.assembly.probing import random_product
from firedrake_pfspin.solvers.problem.held_rows import HeldRows

pytestmark = pytest.mark.filterwarnings("error:The fast assembly")


def random_function(space):
    function = fd.Function(space)
    numbers = np.random.default_rng(space.comm.rank)
    function.dat.data[...] = numbers.uniform(0.2, 0.8, function.dat.data.shape)
    return function


def check(form):
    expected = fd.assemble(form)
    if not form.arguments():
        assert scalar_assembler(form, None)() == pytest.approx(expected, rel=1e-12)
    elif len(form.arguments()) == 1:
        found = vector_assembler(form, None)()
        with expected.dat.vec_ro as vector:
            assert_close(found, vector.array_r, atol=1e-12 * vector.norm())
    else:
        assembler = matrix_assembler(form, None)
        for _ in range(2):
            assembler.assemble()
            assert (assembler.matrix - expected.petscmat).norm() < 1e-12 * expected.petscmat.norm()


def every_function(f, k):
    of_one = [fd.sqrt, fd.exp, fd.ln, fd.sin, fd.cos, fd.tan, fd.asin, fd.acos, fd.atan]
    of_one += [fd.sinh, fd.cosh, fd.tanh, fd.erf, lambda x: abs(x - 0.5), lambda x: fd.sign(x - k)]
    is_odd = fd.Or(fd.And(f > 0.4, fd.Not(f >= 0.6)), fd.And(fd.ne(f, k), fd.eq(k, 3)))
    return [
        *(function(f) for function in of_one),
        *(f**power for power in (-3, -0.5, 0.3, 1.5, 2, 7, 40, k, f)),
        2**f + k**1.3 + fd.atan2(f, k) + fd.bessel_J(1, f) + fd.bessel_Y(0, f),
        fd.max_value(f, k) + 2 * fd.min_value(f, 0.45),
        fd.conditional(is_odd, f, 2) + fd.conditional(k < 1, 3, k),
        fd.conditional(f <= 0.5, 0, fd.sqrt(f - 0.5)),  # the other branch is NaN
    ]


def test_every_function_of_ufl():
    mesh = fd.UnitIntervalMesh(13)
    terms = every_function(random_function(fd.FunctionSpace(mesh, "DG", 0)), fd.Constant(0.55))
    test = fd.TestFunction(fd.VectorFunctionSpace(mesh, "DG", 0, dim=len(terms)))
    check(fd.inner(fd.as_vector(terms), test) * fd.dx(degree=0))


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("shape", ["hexahedra", "sphere"])
def test_facets_and_orientations_differ_from_cell_to_cell(shape):
    if shape == "sphere":
        mesh = fd.UnitIcosahedralSphereMesh(1)
        mesh.init_cell_orientations(fd.SpatialCoordinate(mesh))
    else:
        mesh = fd.UnitCubeMesh(3, 2, 2, hexahedral=True)
    space = fd.FunctionSpace(mesh, "DG" if shape == "sphere" else "DQ", 1)
    f, test = random_function(space), fd.TestFunction(space)
    weight = f * fd.CellNormal(mesh)[2] if shape == "sphere" else f
    check(fd.jump(weight) * fd.jump(test) * fd.dS(degree=2) + weight * test * fd.dx(degree=1))


@pytest.mark.parallel([1, 3])
def test_components_and_blocks_of_unlike_sizes():
    mesh = fd.UnitSquareMesh(5, 3, quadrilateral=True)
    tensors, vectors = (
        fd.TensorFunctionSpace(mesh, "CG", 1),
        fd.VectorFunctionSpace(mesh, "CG", 2, 3),
    )
    f = random_function(vectors)
    f.dat.data_ro_with_halos  # noqa: B018, since PyOP2 cannot update a component's halo
    test, trial = fd.TestFunction(tensors), fd.TrialFunction(vectors)
    coupling = f.sub(1) * test[0, 1] * trial[2] + f.sub(2) * test[1, 0] * trial[0].dx(1)
    check(coupling * fd.dx(degree=2) + test[1, 1] * trial[1] * fd.ds(1))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("height, width", [(1, 1), (1, 2), (2, 3), (3, 1), (3, 2), (4, 2)])
def test_products_by_blocks(height, width):
    mesh = fd.UnitIntervalMesh(7)
    rows, columns = (fd.VectorFunctionSpace(mesh, "CG", 1, dim=n) for n in (height, width))
    weights = random_function(fd.TensorFunctionSpace(mesh, "DG", 0, shape=(height, width)))
    form = fd.inner(weights * fd.TrialFunction(columns).dx(0), fd.TestFunction(rows)) * fd.dx
    assembler = matrix_assembler(form, None)
    assembler.assemble()
    for transposed in (False, True):
        found, expected = (
            random_product(matrix, transposed)
            for matrix in (assembler.matrix, fd.assemble(form).petscmat)
        )
        assert_close(found, expected, atol=1e-13)


@pytest.mark.parallel([1, 3])
def test_held_rows_are_petscs_while_they_last_and_when_they_change():
    space = fd.VectorFunctionSpace(fd.UnitSquareMesh(4, 4), "CG", 1)
    weight = random_function(space)
    form = weight[0] * fd.inner(fd.grad(fd.TrialFunction(space)), fd.grad(fd.TestFunction(space)))
    assembler = matrix_assembler(form * fd.dx, None)
    held, (first, last), before = HeldRows(assembler, -1), assembler.matrix.owner_range, None
    for stride in [3] * 6 + [5] * 6:
        weight.dat.data[...] *= 1.1
        rows, expected = np.arange(0, last - first, stride), fd.assemble(form * fd.dx).petscmat
        expected.zeroRowsColumns((first + rows).astype(np.int32), -1)
        assembler.assemble()
        held.hold(rows, have_changed=stride != before)
        assert (assembler.matrix - expected).norm() < 1e-12
        before = stride


@pytest.mark.parallel([1, 2])
def test_more_pairs_of_nodes_than_32_bits_can_number():
    space = fd.FunctionSpace(fd.UnitIntervalMesh(70_000), "CG", 1)
    check(fd.TrialFunction(space) * fd.TestFunction(space) * fd.dx)


def test_element_tensor_that_is_too_large_for_the_stack():
    space = fd.VectorFunctionSpace(fd.UnitSquareMesh(1, 1), "CG", 3, dim=60)
    check(fd.inner(fd.TrialFunction(space), fd.TestFunction(space)) * fd.dx)


def test_any_width_gives_the_same(lanes):
    space = fd.VectorFunctionSpace(fd.UnitSquareMesh(3, 3), "CG", 1)
    u = random_function(space)
    energy = fd.max_value(fd.div(u), 0) ** 3 * fd.dx + fd.cos(u[0]) * fd.ds(degree=2)
    check(fd.derivative(fd.derivative(energy, u), u))


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("axis", [0, 1])
def test_cells_are_skipped_where_no_entry_is_needed(axis):
    mesh = fd.UnitSquareMesh(30, 30)
    spaces = [fd.VectorFunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "CG", 2)]
    test, trial = fd.TestFunction(spaces[0]), fd.TrialFunction(spaces[1])
    form = random_function(spaces[1]) * fd.div(test) * trial * fd.dx
    noise = random_function(spaces[axis]).dat.data_ro.ravel()
    is_needed = noise > 0.797
    assembler = matrix_assembler(form, None)
    assembler.assemble_where(axis, is_needed)
    matrices = assembler.matrix, fd.assemble(form).petscmat
    found, expected = (random_product(matrix, transposed=axis == 1) for matrix in matrices)
    assert_close(found[is_needed], expected[is_needed], atol=1e-13)
    assert mesh.comm.allreduce(is_needed.sum()) and matrices[0].norm() < 0.7 * matrices[1].norm()


@pytest.mark.parallel([1, 2])
def test_two_kinds_of_node_do_not_share_a_binary(monkeypatch):
    def binary(kind):
        monkeypatch.setattr(native, "processor_kind", lambda: kind)
        return native.load_native(fd.COMM_WORLD, "int one(void) { return 1; }")._name

    comm = fd.COMM_WORLD
    assert binary("old") == binary("old") != binary("new")
    assert len(set(comm.allgather(binary(f"kind {comm.rank}")))) == comm.size


@pytest.mark.parametrize("extreme", [fd.max_value, fd.min_value])
def test_extremes_drop_a_nan_on_either_side(extreme):
    space = fd.FunctionSpace(fd.UnitSquareMesh(3, 3), "DG", 0)
    number, other = (random_function(space) for _ in range(2))
    sums = [
        scalar_assembler(extreme(*pair) * fd.dx, None)
        for pair in ((number, other), (other, number))
    ]
    other.dat.data[:] = np.nan
    assert [each() for each in sums] == pytest.approx([fd.assemble(number * fd.dx)] * 2)
