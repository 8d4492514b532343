"""The keywords that we apply, and those that cannot change the mesh. Any other is refused."""


def plain(keyword: str) -> str:
    """Abaqus ignores letter case and blanks."""
    return "".join(keyword.lower().split())


def _listed(keywords: str) -> frozenset[str]:
    return frozenset(map(plain, keywords.split(",")))


#: With the parameters that we understand.
APPLIED = {
    "part": _listed("name"),
    "endpart": _listed(""),
    "assembly": _listed("name"),
    "endassembly": _listed(""),
    "instance": _listed("name, part"),
    "endinstance": _listed(""),
    "system": _listed(""),
    "node": _listed("nset, system, input"),
    "ngen": _listed("nset, line, system"),
    "userelement": _listed(
        "type, nodes, coordinates, properties, i properties, variables, unsymm, integration, tensor"
    ),
    "element": _listed("type, elset, input"),
    "elgen": _listed("elset, all nodes"),
    "nset": _listed("nset, elset, generate, instance, internal, unsorted, input"),
    "elset": _listed("elset, generate, instance, internal, unsorted, input"),
    "surface": _listed("name, type, internal, trim, property, input"),
    "include": _listed("input"),
}

#: The case gives the material, the supports, the loads and the steps.
HARMLESS = _listed(
    # Headers and controls
    "heading, preprint, parameter, physical constants, restart, section controls, controls,"
    "solution technique, solver controls, time points, file format, monitor, diagnostics,"
    # Sections, and directions for them and for the loads
    "solid section, shell section, shell general section, membrane section, beam section,"
    "beam general section, uel property, hourglass stiffness, transverse shear stiffness,"
    "orientation, transform, distribution, distribution table, nodal thickness, normal,"
    # Materials
    "material, elastic, plastic, density, expansion, conductivity, specific heat, heat generation,"
    "inelastic heat fraction, latent heat, user material, depvar, user output variables,"
    "user defined field, hyperelastic, hyperfoam, hypoelastic, viscoelastic, viscous, creep,"
    "damping, mullins effect, potential, rate dependent, cyclic hardening, deformation plasticity,"
    "drucker prager, drucker prager hardening, mohr coulomb, mohr coulomb hardening,"
    "concrete damaged plasticity, concrete compression hardening, concrete tension stiffening,"
    "concrete compression damage, concrete tension damage, brittle cracking, brittle shear,"
    "brittle failure, damage initiation, damage evolution, damage stabilization, diffusivity,"
    "solubility, uniaxial test data, biaxial test data, planar test data, volumetric test data,"
    # Properties of a contact, which do nothing without the keyword that sets it up
    "surface interaction, surface behavior, friction,"
    # Steps
    "step, end step, static, dynamic, visco, frequency, buckle, heat transfer, geostatic,"
    "coupled temperature-displacement, dynamic temperature-displacement, mass diffusion,"
    "bulk viscosity, fixed mass scaling, variable mass scaling,"
    # Supports and loads
    "amplitude, boundary, initial conditions, cload, dload, dsload, cflux, dflux, dsflux, film,"
    "sfilm, radiate, sradiate, temperature, field,"
    # Output
    "output, node output, element output, energy output, contact output, integrated output,"
    "incrementation output, node print, el print, energy print, contact print, section print,"
    "node file, el file, energy file, contact file, print, contour integral"
)
#: They tie nodes together, which a case cannot express.
CONSTRAINTS = _listed(
    "equation, mpc, tie, coupling, kinematic coupling, distributing coupling, rigid body,"
    "embedded element, shell to solid coupling, contact pair, contact"
)
