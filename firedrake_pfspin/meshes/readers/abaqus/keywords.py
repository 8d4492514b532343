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
_HARMLESS = _listed(
    # Headers and controls
    "heading, preprint, parameter, physical constants, restart, section controls, controls,"
    "solution technique, solver controls, time points, file format, monitor, diagnostics,"
    "end, unit system, parameter dependence, parameter shape variation, constraint controls,"
    "contact controls, adaptive mesh, adaptive mesh controls, adaptive mesh constraint,"
    "design parameter, design response, design gradient, dsa controls, design variables, objective,"
    "constraint, filter, extreme value, extreme node value, extreme element value, no analysis,"
    # Sections, and directions for them and for the loads
    "solid section, shell section, shell general section, membrane section, beam section,"
    "beam general section, uel property, hourglass stiffness, transverse shear stiffness,"
    "orientation, transform, distribution, distribution table, nodal thickness, normal,"
    "shear center, centroid, section points, section origin, section stiffness, beam added inertia,"
    "rebar layer, mass, rotary inertia, nonstructural mass, mass adjust, heatcap, spring, dashpot,"
    "membrane, change solid section, fluid section, fluid sections, transformf,"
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
    "eos, eos compaction, viscosity, trs, swelling, ratios, ornl, cycled plastic, hysteresis,"
    "anneal temperature, anisotropic hyperelastic, low density foam, fabric, uniaxial,"
    "loading data, unloading data, cap plasticity, cap hardening, cap creep, clay plasticity,"
    "clay hardening,"
    "crushable foam, crushable foam hardening, drucker prager creep, concrete, tension stiffening,"
    "shear retention, failure ratios, tension cutoff, fail stress, fail strain, shear failure,"
    "tensile failure, porous elastic, porous metal plasticity, porous failure criteria,"
    "porous bulk moduli, void nucleation, permeability, sorption, gel, moisture swelling,"
    "jointed material, cast iron plasticity, cast iron tension hardening, kappa, dielectric,"
    "cast iron compression hardening, piezoelectric, electrical conductivity, joule heat fraction,"
    "magnetic permeability, acoustic medium, fluid constants, specific gas constant, superelastic,"
    "nonlinear viscoelastic, network stiffness ratio, characteristic length,"
    # Properties of a contact, which do nothing without the keyword that sets it up
    "surface interaction, surface behavior, friction, contact damping, cohesive behavior,"
    "gap conductance, gap radiation, gap heat generation, gap electrical conductance,"
    # Steps
    "step, end step, static, dynamic, visco, frequency, buckle, heat transfer, geostatic,"
    "coupled temperature-displacement, dynamic temperature-displacement, mass diffusion,"
    "bulk viscosity, fixed mass scaling, variable mass scaling,"
    "soils, anneal, direct cyclic, steady state dynamics, modal dynamic, modal damping,"
    "global damping, select eigenmodes, complex frequency, random response, response spectrum,"
    "spectrum, psd-definition, correlation, base motion, load case, end load case, sensitivity,"
    "coupled thermal-electrical, uncoupled temperature-displacement, electromagnetic, green,"
    "substructure generate, retained nodal dofs, matrix generate, change material, change plastic,"
    "cfd, electromagnetics, viewfactor, change friction, change surface behavior,"
    # Supports and loads
    "film property, cfilm, cradiate, flow, sflow, cflow, dflow, dsflow, inertia relief, foundation,"
    "pressure stress, mass flow rate, ccharge, dcharge, cecharge, decharge, dsecharge, cecurrent,"
    "decurrent, dsecurrent, boundaryf, submodel, event series, event series type,"
    "amplitude, boundary, initial conditions, cload, dload, dsload, cflux, dflux, dsflux, film,"
    "sfilm, radiate, sradiate, temperature, field,"
    # Output
    "output, node output, element output, energy output, contact output, integrated output,"
    "incrementation output, node print, el print, energy print, contact print, section print,"
    "node file, el file, energy file, contact file, print, contour integral,"
    "integrated output section, section file, modal print, modal file, face print, post output"
)
#: Whole families: requests for output, and data of material tests.
_HARMLESS_ENDINGS = ("output", "testdata")
#: They tie nodes together, which a case cannot express.
CONSTRAINTS = _listed(
    "equation, mpc, tie, coupling, kinematic coupling, distributing coupling, rigid body,"
    "embedded element, shell to solid coupling, contact pair, contact, cyclic symmetry model,"
    "pre-tension section, fastener, connector section, gap"
)


def is_harmless(keyword: str) -> bool:
    return keyword in _HARMLESS or keyword.endswith(_HARMLESS_ENDINGS)
