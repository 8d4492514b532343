"""What must hold whichever two features meet: the energy balances, a rigid motion costs nothing,
and other units, ranks or a stop on the way give the same answer."""

import signal

import numpy as np
import pytest
from covering import covering_array
from mpi4py import MPI
from problems import column

from firedrake_pfspin import preset
from firedrake_pfspin.cases import Case, run_case
from firedrake_pfspin.cases.results import measuring
from firedrake_pfspin.cases.run.interruption import Interrupted
from firedrake_pfspin.cases.run.recording import Recorder
from firedrake_pfspin.cases.run.steppers import stepper_for
from firedrake_pfspin.cases.specimen.build import prepare
from firedrake_pfspin.cases.specimen.selections import lay_out
from firedrake_pfspin.fracture.supports import node_positions

FEATURES = {
    "model": ["AT1", "AT2", "PF-CZM", "surface"],
    "rule": ["bounds", "penalty", "history"],
    "plane": ["strain", "stress", "axisymmetric", "solid"],
    "degree": [1, 2],
    "cells": ["triangle", "quadrilateral", "adaptive"],
    "load": ["displacement", "traction", "pressure"],
    "control": ["load", "crack", "explicit", "implicit"],
    "flaw": ["cut", "initial"],
    "ranks": [1, 2],
    "stop": ["whole", "resumed"],
}


def is_allowed(row):
    is_slow = row["plane"] == "solid" and row["degree"] == 2
    is_slow &= row["cells"] != "triangle" or row["control"] != "load"
    return (row["model"], row["rule"]) != ("surface", "history") and not is_slow


def cantilevers(row, metre=1.0, pascal=1.0, second=1.0):
    """A strip whose crack is wedged open, and so grows stably under a displacement."""

    def lengths(*values):
        return (metre * np.array(values)).tolist()

    path, is_dynamic = lengths([1, 0.4], [1.8, 0.4]), row["control"] in ("explicit", "implicit")
    mesh = {"outline": lengths([1, 0], [2.8, 0], [2.8, 0.8], [1, 0.8]), "size": 0.1 * metre}
    mesh |= {"cut": {"points": path, "width": 0.01 * metre}} if row["flaw"] == "cut" else {}
    mesh |= {"adapt": True, "size": 0.2 * metre, "resolution": 1.5}
    if row["cells"] != "adaptive":
        mesh |= {"adapt": False, "size": 0.1 * metre, "resolution": None, "cells": row["cells"]}
    model = {"irreversibility": row["rule"], "degree": row["degree"]}
    if row["plane"] == "solid":
        mesh["thickness"] = 0.1 * metre
    else:
        model["plane"] = row["plane"]
    material = {"young_modulus": 1e4 * pascal, "poisson_ratio": 0.2, "length_scale": 0.15 * metre}
    material |= {
        "toughness": 1e-4 * pascal * metre,
        "density": 1e4 * pascal * (second / metre) ** 2,
    }
    if row["model"] in ("PF-CZM", "surface"):
        material["tensile_strength"] = 1.2 * pascal
    if row["model"] == "surface":
        material["compressive_strength"] = 10 * pascal
    else:
        model["crack"] = row["model"]

    upper, lower = ({"x": metre, "y": lengths(*span)} for span in ((0.52, 0.8), (0, 0.28)))
    load = {
        "displacement": {"where": upper, "displacement": {"y": 1.2e-3 * metre}},
        "traction": {"where": upper, "traction": {"y": 0.1 * pascal}},
        "pressure": {"where": {"y": 0.8 * metre}, "pressure": -0.016 * pascal},
    }[row["load"]]
    # A force has an equilibrium only below its peak, unless the crack is what is controlled.
    last = 4.0 if row["control"] == "crack" and row["load"] != "displacement" else 1.0
    schedule = {"loads": last, "steps": 12, "adaptive": False}
    tables = {"mesh": mesh, "material": material, "model": model, "support": {"where": lower}}
    if row["control"] == "crack":
        growth = 0.05 * metre * (0.1 * metre if row["plane"] == "solid" else 1)
        schedule |= {"control": "crack", "stop_below": 0.9, "growth": growth}
    if is_dynamic:
        # A force has to speed the arm up too.
        load["amplitude"] = [[0, 0], [12 * second, 1 if "displacement" in load else 3]]
        schedule["loads"] = 12 * second
        step = {"time_step": 0.25 * second} if row["control"] == "implicit" else {}
        tables["dynamics"] = {"scheme": row["control"], **step}
    if row["flaw"] == "initial":
        tables["initial_crack"] = {"points": path}
    output = {"figures": False, "frames": 1}
    return Case.from_dict(tables | {"load": load, "schedule": schedule, "output": output})


def on_one_rank(case):
    blueprint, mesh = prepare(case, lay_out(case), MPI.COMM_SELF)
    stepper = stepper_for(blueprint, blueprint.on(mesh), preset("fast"), lambda: False)
    return list(stepper.steps()), stepper


def stopped_halfway(case, folder, monkeypatch):
    def record_and_stop(recorder, record=Recorder.record_step):
        record(recorder)
        if len(recorder._stepper.progress.rows) == 5:
            signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        patch.setattr(Recorder, "record_step", record_and_stop)
        run_case(case, folder, quiet=True)


def energy_after_a_rigid_motion(specimen):
    u = specimen.z.subfunctions[0]
    x = node_positions(u.function_space()).dat.data_ro
    u.dat.data[:, 1] += 0.01
    if not specimen.model.axisymmetric:
        u.dat.data[:, :2] += 0.01 * x[:, 1::-1] * [-1, 1]
    return specimen.energies()[0]


def as_parameter(row):
    name = "-".join(map(str, row.values()))
    return pytest.param(row, id=name, marks=[pytest.mark.parallel(2)] * (row["ranks"] == 2))


@pytest.mark.parametrize("row", [*map(as_parameter, covering_array(FEATURES, is_allowed))])
def test_pair(row, tmp_path, monkeypatch):
    rows, stepper = on_one_rank(cantilevers(row))
    gap, dissipated = measuring.drift(rows, stepper.energy_at_rest), rows[-1]["fracture_energy"]
    print(f"the energy is {gap:+.2%} off the work, and {dissipated / 1e-4:.3f} Gc are dissipated")
    # A history field and a strength surface drive a crack by more than the energy that it releases.
    has_energy = row["rule"] != "history" and row["model"] != "surface"
    assert abs(gap) < (0.03 if has_energy else 0.25)
    assert energy_after_a_rigid_motion(stepper.specimen) == pytest.approx(
        rows[-1]["elastic_energy"], rel=1e-6
    )

    # Powers of two, so that Netgen rounds alike.
    metre, pascal, folder = 2.0**-6, 2.0**20, MPI.COMM_WORLD.bcast(tmp_path)
    case = cantilevers(row, metre, pascal, second=2.0**-10)
    if row["stop"] == "resumed":
        stopped_halfway(case, folder, monkeypatch)
    others = run_case(case, folder, resume=True, quiet=True)
    joule = pascal * metre ** (2 if row["plane"] in ("strain", "stress") else 3)
    count = min(len(rows), len(others))
    assert count > max(len(rows), len(others)) - 2
    for name in ("elastic_energy", "fracture_energy", "work"):
        expected, found = column(rows, name)[:count], column(others, name)[:count] / joule
        print(f"{name} differs by {np.abs(found - expected).max() / rows[-1]['work']:.1e}")
        assert found == pytest.approx(expected, abs=0.01 * rows[-1]["work"])
