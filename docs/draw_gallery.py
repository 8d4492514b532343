"""Run the demos and draw their pictures: scripts/env python docs/draw_gallery.py [DEMO ...]

A case file is drawn from what `pfspin run demos/NAME.toml` has left in results/.
"""

import runpy
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

CHOSEN, sys.argv[1:] = sys.argv[1:], []  # PETSc and the demos read the arguments too

import meshio  # noqa: E402
import numpy as np  # noqa: E402
from firedrake import Function, FunctionSpace  # noqa: E402
from firedrake.pyplot import tripcolor, triplot  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402

from firedrake_pfspin.cases.results.folder import frame_files  # noqa: E402
from firedrake_pfspin.cases.results.plots.style import figure_file  # noqa: E402

DOCS = Path(__file__).parent
Script = dict[str, Any]


def field(figure: Figure, script: Script, name: str = "c", label: str = "Phase field") -> None:
    if adaptive := script.get("adaptive"):
        script = vars(adaptive.setup) | {"mesh": adaptive.mesh}
    values = Function(FunctionSpace(script["mesh"], "CG", 1)).interpolate(script[name])
    axes = figure.add_subplot(aspect="equal", xticks=[], yticks=[], frame_on=False)
    figure.colorbar(tripcolor(values, axes=axes, cmap="magma_r"), label=label)
    if adaptive:
        lines = {"linewidth": 0.1, "color": "grey"}
        triplot(
            adaptive.mesh, axes=axes, interior_kw=lines | {"facecolor": "none"}, boundary_kw=lines
        )


def crack_and_force(figure: Figure, script: Script) -> None:
    left, right = figure.subfigures(1, 2)
    field(left, script)
    axes = right.add_subplot(xlabel="Lift (mm)", ylabel="Force (kN)")
    axes.plot(*np.transpose([(0, 0), *script["curve"]]), ".-")


def paris_curve(figure: Figure, script: Script) -> None:
    axes = figure.add_subplot(xlabel="$K / K_c$", ylabel="Growth per cycle")
    intensities = script["intensities"]
    axes.loglog(intensities, np.exp(np.polyval(script["fit"], np.log(intensities))), color="0.7")
    axes.loglog(intensities, script["growth"], "o")
    axes.minorticks_off()
    axes.set_xticks(intensities, [f"{value:.2f}" for value in intensities])
    axes.set_yticks(script["growth"], [f"{value:.3f}" for value in script["growth"]])


def snap_back(figure: Figure, script: Script) -> None:
    axes = figure.add_subplot(xlabel="Displacement (mm)", ylabel="Stress (MPa)")
    strength = script["strength"]
    corners = 0, strength * script["length"] / script["young"], 2 * script["toughness"] / strength
    axes.plot(corners, [0, strength, 0], color="0.7", linewidth=2.5, label="Closed form")
    axes.plot(*np.transpose(script["curve"]), ".", label="Crack control")
    axes.legend()


def stretched_strip(figure: Figure, script: Script) -> None:
    """The intact cells, where they are shortly before it tears."""
    script["lower"].sub(1).interpolate(script["cut"])
    script["z"].zero()
    for lift in np.linspace(0.05, 0.55, 6):
        script["lift"].assign(lift)
        script["solver"].solve(bounds=(script["lower"], script["upper"]))
    mesh, (u, c) = script["mesh"], (part.dat.data_ro for part in script["z"].subfunctions)
    triangles = mesh.coordinates.cell_node_map().values[:, [0, 1, 3, 0, 3, 2]].reshape(-1, 3)
    is_broken = c[triangles].mean(axis=1) > 0.8
    axes = figure.add_subplot(aspect="equal", xticks=[], yticks=[], frame_on=False)
    points = mesh.coordinates.dat.data_ro + u
    colours = axes.tripcolor(*points.T, triangles[~is_broken], c, cmap="magma_r", vmin=0, vmax=1)
    figure.colorbar(colours, label="Phase field")


def shear_band(figure: Figure, script: Script) -> None:
    axes = figure.add_subplot(1, 3, 1, aspect="equal", xticks=[], yticks=[], frame_on=False)
    tripcolor(script["c"], axes=axes, cmap="magma_r", vmin=0, vmax=1)
    axes = figure.add_subplot(1, 3, (2, 3), xlabel="Lift (mm)", ylabel="Force (N/mm)")
    axes.plot(*np.transpose([(0, 0), *script["curve"]]), ".-")


def pressure_curve(figure: Figure, script: Script) -> None:
    axes = figure.add_subplot(xlabel="Injected volume", ylabel="Pressure")
    volumes, pressures, _ = np.transpose(script["curve"])
    fine = np.linspace(1e-3, volumes[-1], 400)
    axes.plot(fine, script["sneddon"](fine), color="0.7", linewidth=2.5, label="Closed form")
    axes.plot(volumes, pressures, ".", label="Computed")
    axes.legend()


def stretched_block(figure: Figure, script: Script) -> None:
    """The intact cells, where they are in the last step before it tears."""
    mesh, W = script["mesh"], script["W"]
    u, p, c = script["before"].subfunctions
    x, y, tension, damage = (
        Function(W).interpolate(value).dat.data_ro
        for value in (*(mesh.coordinates + u), -((1 - c) ** 3) * p, c)
    )
    cells = W.cell_node_map().values
    triangles = cells[damage[cells].mean(axis=1) < 0.8][:, [0, 1, 3, 0, 3, 2]].reshape(-1, 3)
    axes = figure.add_subplot(aspect="equal", xticks=[], yticks=[], frame_on=False)
    colours = axes.tripcolor(x, y, triangles, tension, shading="gouraud")
    figure.colorbar(colours, label="Tension, $-p$")


def last_frame(name: str) -> meshio.Mesh:
    return meshio.read(list(frame_files(Path("results", name)).values())[-1])


def plane_crack(name: str, figure: Figure, _: Script, window: tuple[float, ...] = ()) -> None:
    frame = last_frame(name)
    axes = figure.add_subplot(aspect="equal", xlabel="x", ylabel="y", xmargin=0, ymargin=0)
    cells, damage = frame.cells[0].data, frame.point_data["phase_field"].ravel()
    axes.tripcolor(*frame.points[:, :2].T, cells, damage, shading="gouraud", cmap="magma_r", vmax=1)
    if window:
        axes.axis(window)


def twisting_crack(figure: Figure, _: Script) -> None:
    """The mean x of the broken vertices, over the cross-section."""
    frame = last_frame("twisting_crack")
    x, y, z = frame.points[frame.point_data["phase_field"].ravel() > 0.95].T
    grid = np.meshgrid(np.linspace(0, y.max(), 60), np.linspace(0, z.max(), 15))
    weights = np.exp(-((grid[0][..., None] - y) ** 2 + (grid[1][..., None] - z) ** 2))
    surface = (weights @ x) / weights.sum(axis=2)
    axes = figure.add_subplot(121, projection="3d", xlabel="x", ylabel="z", zlabel="y")
    axes.plot_surface(surface, grid[1], grid[0], cmap="viridis")
    axes.set(box_aspect=(12, 10, y.max()), xticks=[130], yticks=[5])
    axes = figure.add_subplot(122, xlabel="Angle to the cross-section (degrees)", ylabel="y")
    axes.plot(np.degrees(np.arctan(np.polyfit(grid[1][:, 0], surface, 1)[0])), grid[0][0])


#: How each demo is drawn, and the picture's width and height.
PICTURES: dict[str, tuple[Callable[[Figure, Script], None], float, float]] = {
    "notched_plate": (crack_and_force, 5, 2.1),
    "from_staggered_loop": (partial(field, name="phi"), 2.6, 2),
    "adaptive_mesh": (field, 2.6, 2),
    "snap_back": (snap_back, 3.4, 2.4),
    "joule_heating": (partial(field, name="temperature", label="Temperature"), 2.6, 2),
    "thermal_shock": (field, 4, 1.5),
    "fatigue": (paris_curve, 3, 2.2),
    "anisotropic_toughness": (field, 2.6, 2),
    "finite_strain": (stretched_strip, 4, 1.5),
    "ductile_fracture": (shear_band, 4, 2),
    "hydraulic_fracture": (pressure_curve, 3.4, 2.2),
    "incompressible_fracture": (stretched_block, 4, 1.7),
    "twisting_crack": (twisting_crack, 5, 3.4),
    "indentation": (partial(plane_crack, "indentation", window=(0, 4.5, 23, 25)), 4, 2.1),
    "nooru_mohamed": (partial(plane_crack, "nooru_mohamed"), 3, 2.8),
    "rethore": (partial(plane_crack, "rethore"), 5.5, 3),
    "fluid_penny": (partial(plane_crack, "fluid_penny", window=(0, 2.4, -0.5, 0.5)), 4, 1.9),
}

for demo in CHOSEN or PICTURES:
    draw, *size = PICTURES[demo]
    path = DOCS.parent / "demos" / f"{demo}.py"
    script = runpy.run_path(str(path), run_name="__main__") if path.exists() else {}
    with figure_file(DOCS / "images" / f"demo-{demo.replace('_', '-')}.png", *size) as figure:
        draw(figure, script)
