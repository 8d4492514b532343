"""A trust-region Newton method on the energy, whose trial points are relaxed by a sweep."""

import math, os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from firedrake.petsc import PETSc

from firedrake_pfspin.solvers.field_split import BLOCK_FAILED, FieldSplitSNES
from firedrake_pfspin.solvers.iteration import Step, Reason
from firedrake_pfspin.solvers.jacobian import BlockJacobian
from firedrake_pfspin.solvers.line_search import ENERGY_ROUND_OFF
from firedrake_pfspin.solvers.subproblem import Subproblem

T = dict(radius=0.5, cg=1e-2, cgmax=30, urtol=1e-1, crtol=1e-2, uit=2, cit=10, ulin=1e-1, clin=1e-2, refresh=8, predict=1, cpc="icc",
   full=1, v=0, cinner=1e-1, maxradius=0.5, mom=0)
T.update(eval(f"dict({os.environ.get('T','')})"))

class Lagged(Subproblem):
    debt = math.inf
    refreshes = 0
    full_steps = False
    def _create_pmat(self):
        self.problem.jacobian(self.block, self.block)
        return self.problem.matrix(self.block, self.block).duplicate()
    def update_preconditioner(self):
        if self.debt > (T["refresh"] if self.block == 0 else -1):
            self._operators[0].copy(self._operators[1], PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            self.debt = 0; self.refreshes += 1
    def _shift_diagonal(self, shift):
        super()._shift_diagonal(shift)
        self.debt = math.inf
        self.update_preconditioner()
    def newton_step(self):
        if not self.full_steps:
            out = super().newton_step()
        else:
            d = self._descent_direction()
            if d is None: return Step(reason=Reason.DIVERGED_LINEAR_SOLVE)
            self.problem.move(self.problem.x[self.problem.slices[self.block]] + d, self.block)
            out = Step()
        self.debt += max(self.linear.ksp.getIterationNumber() - 1, 0)
        return out


class TrustRegionSPIN(FieldSplitSNES):
    _stem = "snes_trspin_"
    _defaults = {"direct_solver": True}
    _tolerances = {**FieldSplitSNES._tolerances, "stol": 0.0}

    def _create_block(self, snes, block, options):
        n = "uc"[block]
        options.add_defaults({"snes_rtol": T[n+"rtol"], "snes_atol": 0, "snes_stol": 0, "snes_max_it": T[n+"it"], "ksp_rtol": T[n+"lin"], "ksp_atol": 0, "ksp_type": "cg", "ksp_norm_type": "natural", "ksp_max_it": 200})
        pc = ("cholesky" if self._settings["direct_solver"] else "hypre") if block == 0 else (T["cpc"] if snes.comm.size == 1 else "bjacobi")
        options.add_linear_solver(pc, "cg", snes.comm.size)
        return Lagged(self._problem, block, snes, options, self._counts)

    def _set_up(self, snes):
        super()._set_up(snes)
        self._jacobian = BlockJacobian(self._problem)
        self._past = []

    @contextmanager
    def _solving(self, snes):
        self._radius = T["radius"]
        self._last = None
        yield
        if snes.getConvergedReason() > 0:
            self._past = [*self._past[-1:], self._problem.x]

    def _relax(self, full):
        for b in self._blocks: b.full_steps = full
        return self._sweep()

    def _predict(self):
        p = self._problem
        if len(self._past) < 2 or not T["predict"]: return
        older, old = self._past
        held = ~p._unconstrained
        inc, prev = (p.x - old)[held], (old - older)[held]
        den = p.dot(prev, prev)
        if den == 0: return
        ratio = p.dot(inc, prev) / den
        start, e = p.point, p.energy()
        d = np.where(held, 0, old - older) * ratio
        if T["predict"] == 2 or p.largest(d[p.slices[1]]) > T.get("pmax", 0.2):
            d[p.slices[1]] = 0
            cur = old[held]
            d[p.slices[0]] = np.where(held, 0, old * p.dot(inc, cur) / p.dot(cur, cur))[p.slices[0]]
        p.move(p.x + d)
        if not p.energy() < e: p.return_to(start)

    def _step(self, snes):
        p = self._problem
        if snes.getIterationNumber() == 0:
            self._predict()
            return self._relax(False)
        start, energy = p.point, p.energy()
        (fnorm,) = p.norms(p.residual())
        self._jacobian.assemble()
        for b in self._blocks: b.update_preconditioner()
        path, kind = self._cg()
        for attempt in range(3):
            step, hit = self._cut(path, self._radius)
            p.move(start.x + step)
            out = self._relax(bool(T["full"]))
            rise = p.energy() - energy
            size = p.largest(step[p.slices[1]])
            ok = not out.reason and (rise < 0 or (rise <= ENERGY_ROUND_OFF * abs(energy) and p.norms(p.residual())[0] < fnorm))
            if T["v"]: print(f"  it {snes.getIterationNumber()} f={fnorm:.1e} cg={len(path)} {kind} size={size:.2g} hit={hit} dc={p.largest((p.x-start.x)[p.slices[1]]):.2g} rise={rise/energy:.1e} n={[b.snes.getIterationNumber() for b in self._blocks]} refr={self._blocks[0].refreshes} {'' if ok else 'REJECT'}")
            if ok:
                if hit: self._radius = min(2 * self._radius, T["maxradius"])
                return Step()
            self._radius = size / 4
            p.return_to(start)
        self._radius = T["radius"] / 4
        return self._relax(False)

    def _precondition(self, r):
        p, J = self._problem, self._jacobian
        u, c = (b.linear for b in self._blocks)
        csolve = (lambda v: c.solve(v, T["cinner"])) if T["cinner"] else c.precondition
        ru, rc = r[p.slices[0]], r[p.slices[1]]
        yc = csolve(rc)
        yu = u.precondition(ru - J.block_product(0, 1, yc))
        yc = yc + csolve(rc - J.block_product(1, 0, yu) - J.block_product(1, 1, yc))
        return np.concatenate([yu, yc])

    @PETSc.Log.EventDecorator("TRCG")
    def _cg(self):
        p = self._problem
        r = -p.residual(); z = self._precondition(r); d = z
        rz = rz0 = p.dot(r, z); x = np.zeros_like(r); path = []
        for k in range(T["cgmax"]):
            self._counts.linear += 1
            Ad = self._jacobian @ d
            curv = p.dot(d, Ad)
            if curv <= 0:
                path.append((x, d, math.inf)); return path, "neg"
            a = rz / curv
            path.append((x, d, a))
            x = x + a * d
            if p.largest(x[p.slices[1]]) >= self._radius: return path, "out"
            r = r - a * Ad
            zn = self._precondition(r)
            rzn = p.dot(r, zn)
            if rzn <= T["cg"] ** 2 * rz0: return path, "conv"
            d = zn + (-a * p.dot(zn, Ad) / rz) * d
            rz = rzn
        return path, "max"

    def _cut(self, path, radius):
        p = self._problem; c = p.slices[1]
        for x, d, a in path:
            with np.errstate(all="ignore"):
                t = (radius - np.sign(d[c]) * x[c]) / np.abs(d[c])
            t = p.comm.allreduce(t.min(initial=math.inf), op=min)
            if t <= a: return x + t * d, True
        return x + a * d, False
