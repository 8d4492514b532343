"""The loop over the cells or facets of one integral, a batch at a time."""

import ctypes
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_pfspin._backend.loops import Integral, KernelInput
from firedrake_pfspin._backend.native import addresses, lanes_of, load_native
from firedrake_pfspin.assembly.compiling import compiling
from firedrake_pfspin.assembly.kernel import array_of_vectors, batch_kernel, c_type

_sources: dict[Hashable, str] = {}


class Loop:
    """It adds element tensors to an array, in runs of `width` entries.

    `entities` has a cell or a facet for each lane. Those that only fill a batch up are `is_spare`.
    """

    def __init__(self, integral: Integral, width: int, comm: MPI.Comm) -> None:
        self.integral = integral
        with compiling(comm):
            library = load_native(comm, *_source(integral, width))
        integers = [each.per_entity(integral.entities) for each in integral.inputs if each.is_label]
        lanes = lanes_of(library)
        order, self.is_spare = _batches(len(integral.entities), integers, lanes)
        self.entities = integral.entities[order].astype(np.int32)
        labels = iter(np.ascontiguousarray(each[order[::lanes]]) for each in integers)
        self._in_order: dict[int, np.ndarray] = {}
        self._batch_nodes: dict[int, _BatchNodes] = {}
        self._arrays = []
        for each in integral.inputs:
            self._arrays.append(next(labels) if each.is_label else each.values)
            if not each.is_label and each.nodes is not None:
                self._arrays.append(self._by_lane(each.nodes))
        self._inputs = (ctypes.c_void_p * len(self._arrays))(*addresses(*self._arrays))
        self._function, self._count = library.loop, len(order) // lanes

    def nodes(self, argument: int) -> np.ndarray:
        """Those of the test or the trial function, for each lane."""
        return self._by_lane(self.integral.argument_nodes[argument])

    def _by_lane(self, nodes: np.ndarray) -> np.ndarray:
        """A copy, since a look-up through `entities` would slow every gather."""
        if (key := nodes.ctypes.data) not in self._in_order:
            self._in_order[key] = nodes[self.entities]
        return self._in_order[key]

    def add_at(self, places: np.ndarray, spare: int) -> None:
        """Say where each run of each lane belongs, and where the spare lanes can do no harm."""
        self._places = np.ascontiguousarray(places, PETSc.IntType)
        self._places[self.is_spare] = spare
        self._fixed = (self._count, *addresses(self._places), self._inputs)

    def run(self, sums: np.ndarray, only: tuple[int, np.ndarray] | None = None) -> None:
        """`only` is an argument and a mask of its nodes. A batch with none of them is skipped."""
        self.integral.update_halos()
        chosen: tuple[Any, ...] = (None, None)
        if only is not None:
            if only[0] not in self._batch_nodes:
                self._batch_nodes[only[0]] = _BatchNodes(self.nodes(only[0]), self._count)
            wanted = np.packbits(only[1], bitorder="little").tobytes() + bytes(7)
            chosen = self._batch_nodes[only[0]].pointers, wanted
        self._function(*self._fixed, *addresses(sums), *chosen)


class _BatchNodes:
    """As in batch.h. To look each node up would cost a fifth of a triangle's assembly."""

    def __init__(self, nodes: np.ndarray, batches: int) -> None:
        words, places = np.divmod(np.sort(nodes.reshape(max(batches, 1), -1), axis=1), 64)
        is_first = np.diff(words, axis=1, prepend=-1) != 0
        bits = np.uint64(1) << places.astype(np.uint64).ravel()
        self._arrays = (
            np.append(0, np.cumsum(is_first.sum(axis=1))).astype(np.int32),
            words[is_first].astype(np.int32),
            np.bitwise_or.reduceat(bits, np.flatnonzero(is_first)),
        )
        self.pointers = (ctypes.c_void_p * 3)(*addresses(*self._arrays))


def _batches(count: int, labels: list[np.ndarray], lanes: int) -> tuple[np.ndarray, np.ndarray]:
    """An order in which the lanes of a batch have the same labels, and which lanes are repeats."""
    groups = [np.arange(count)]
    if labels and count:
        kinds = np.unique(np.hstack(labels), axis=0, return_inverse=True)[1].ravel()
        groups = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
    order, is_spare = [], []
    for group in groups:
        lane = np.arange(len(group) + -len(group) % lanes)
        order.append(group[np.minimum(lane, len(group) - 1)])
        is_spare.append(lane >= len(group))
    return np.concatenate(order), np.concatenate(is_spare)


def _source(integral: Integral, width: int) -> tuple[Path | str, ...]:
    # Inputs with the same nodes share their look-up.
    maps = [None if each.is_label else id(each.nodes) for each in integral.inputs]
    firsts = [maps.index(each) for each in maps]
    key = (integral.kernel_key, width, *firsts, *(each.layout for each in integral.inputs))
    if key not in _sources:
        sizes = {each.name: int(np.prod(each.shape)) for each in integral.kernel.args}
        output, *names = sizes
        inputs = dict(zip(names, integral.inputs, strict=True))
        uniform = [name for name, each in inputs.items() if each.is_label or each.nodes is None]
        loop = _loop(inputs, [names[first] for first in firsts], sizes, sizes[output], width)
        _sources[key] = batch_kernel(integral.kernel, uniform) + loop
    node = f"#include <stdint.h>\ntypedef {c_type(PETSc.IntType, True)} Node;"
    return node, Path(__file__).with_name("batch.h"), _sources[key]


def _loop(
    inputs: dict[str, KernelInput],
    map_owners: list[str],
    sizes: dict[str, int],
    size: int,
    width: int,
) -> str:
    before, within = [], []
    for (name, each), owner in zip(inputs.items(), map_owners, strict=True):
        arity, count, stride = each.layout
        before.append(f"const {c_type(each.values.dtype, True)} *all_{name} = *inputs++;")
        if each.is_label:
            within.append(f"const __auto_type {name} = all_{name} + batch * {arity * count};")
        elif each.nodes is None:
            # A copy is known not to change. Each side of a facet has its own of a Real unknown.
            copies = ", ".join(f"all_{name}[{k % count}]" for k in range(sizes[name]))
            before.append(f"const double {name}[] = {{{copies}}};")
        else:
            before.append(f"const Node *map_{name} = *inputs++;" if name == owner else "inputs++;")
            within.append(array_of_vectors(name, arity * count))
            nodes = f"map_{owner} + batch * LANES * {arity}"
            within.append(f"gather({name}, all_{name}, {nodes}, {arity}, {count}, {stride});")
    newline = "\n"
    return f"""
void loop(int batches, const Node *places, void **inputs, double *sums, const BatchNodes *nodes,
          const uint64_t *wanted)
{{
{newline.join(before)}
for (size_t batch = 0; batch < batches; batch++) {{
if (nodes && !has_any(nodes, batch, wanted)) continue;
{newline.join(within)}
{array_of_vectors("tensor", size)}
for (int k = 0; k < {size}; k++) tensor[k] = ALL(0.0);
kernel({", ".join(["tensor", *inputs])});
add(sums, places + batch * LANES * {size // width}, tensor, {size // width}, {width});
}}
}}"""
