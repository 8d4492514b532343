"""The cards that we apply, those that cannot change the mesh, and why the others are refused."""

import re


def _any_of(names: str) -> re.Pattern[str]:
    """A star stands for the rest of a name."""
    return re.compile("|".join(names.replace("*", r"\w*").split()))


ELEMENT_TYPES = {
    name: cell_type
    for cell_type, names in {
        "line": "CROD CTUBE CBAR CBEAM CBEAM3 CBEND",
        "triangle": "CTRIA1 CTRIA2 CTRIA3 CTRIA6 CTRIAR CTRMEM CTRPLT "
        "CPLSTN3 CPLSTN6 CPLSTS3 CPLSTS6",
        "quad": "CQUAD CQUAD1 CQUAD2 CQUAD4 CQUAD8 CQUAD9 CQUADR CQDMEM CQDMEM1 CQDMEM2 "
        "CQDPLT CSHEAR CPLSTN4 CPLSTN8 CPLSTS4 CPLSTS8",
        "tetra": "CTETRA",
        "pyramid": "CPYRA CPYRAM",
        "wedge": "CPENTA CWEDGE",
        "hexahedron": "CHEXA CHEXA1 CHEXA2 CIHEX1",
    }.items()
    for name in names.split()
}
#: The fields of their two grid points. One that ends outside the cells is a support.
SPRINGS = {
    **dict.fromkeys(("CELAS1", "CELAS2"), (2, 4)),
    **dict.fromkeys(("CBUSH", "CBUSH1D", "CBUSH2D", "CGAP"), (2, 3)),
}

#: The case gives the material, the supports, the loads and the steps.
HARMLESS = _any_of(
    # Properties, and defaults for them. Most parameters, loads and plots start with P too.
    "P[A-NP-Z]* POINT BAROR BEAMOR CBARAO SNORM NSM* VIEW VIEW3D "
    # Materials and tables
    "MAT* CREEP TAB* DTABLE RADM RADMT RADBND "
    # Masses, dampers and scalar points, which carry no static load
    "CONM[12] CMASS[1-4] CDAMP* CVISC CELAS[34] SPOINT EPOINT MFLUID ELIST "
    # Supports and sets. RBE3 spreads a load, and stiffens nothing.
    "SPC* GMSPC SUPORT1? RBE3 [ABCQU]SET1? OMIT1? SET[1-4] BNDF* SEQGP SEQEP "
    "GROUP "
    # Loads and initial conditions
    "FORCE* MOMENT* LOAD* CLOAD LSEQ GRAV ACCEL1? RFORCE* SLOAD DEFORM GMLOAD TEMP* "
    "[DRT]LOAD[12]? DAREA DELAY DPHASE TIC3? TF NOLIN* NLRGAP RAND* RCROSS* ACSRCE BOLTLD BOLTFOR "
    "BOLTSEQ "
    # Heat
    "CHBDY* CONV CONVM QBDY[1-3] QHBDY QVECT QVOL RAD* BDYOR "
    # The solution's controls
    "MDLPRM HYBDAMP EIG[BCPR]* FREQ* NLP* NLSTEP NLSTRAT NLCNTL* NLAUTO NLADAPT NLMOPTS NLOUT "
    "TSTEP* ITER ECHOON ECHOOFF OUTPUT OUTRCV ADAPT RVDOF1? MON* ROTOR* RGYRO RSPIN[RT] UNBALNC "
    "NXSTRAT DYNRED SWLDPRM ACMODL ACPLNW AMLREG MICPNT "
    # Matrices and surfaces, which do nothing until another card or a case selects them
    "DMI* DTI BSURFS? BCPROPS? BLSEG BFRIC BWIDTH BOUTPUT BCPARA BCTPAR[AM] BGPARM "
    # Aerodynamics
    "AE* CAERO* SPLINE* SPLRLX CSSCHD TRIM2? FLUTTER FLFACT MKAERO[12] GUST2? DIVERG UXVEC "
    # Optimisation
    "DESVAR DDVAL DLINK DCON* DEQATN DOPTPRM DRESP* DSCREEN DV* DTPL DSIZE DSHAPE TOPVAR TOMVAR "
    "BEADVAR BNDGRID MODTRAK DMNCON DSCONS"
)

_REASONS = {
    "joins nodes, which is not supported, and the answer would be wrong without it. Merge the "
    "nodes in the mesh. If it only carries a support or a load, remove it": _any_of(
        "RBE[12]* RBAR1? RROD RTRPLT1? RSPLINE RSSCON RJOINT CRIGD* MPC* CWELD CFAST CSEAM CINTC "
        "GENEL BC* BG* BOLT CYJOIN"
    ),
    "is axisymmetric, which is not supported": _any_of(
        "C(TRIA|QUAD|TRAP|TR|CONE)A?X* CAXIF* CTRIARG CTRAPRG RINGAX POINTAX AXI[CF] SECTAX"
    ),
    "belongs to a superelement, whose nodes would not be joined. Merge the parts into one": _any_of(
        "SE* CSUP* EXTRN"
    ),
    "generates other cards, which is not supported. Write them out": re.compile(
        r"=.*|EGRID|GRIDG|CGEN"
    ),
}


def why_refused(name: str) -> str:
    unknown = "is not one that we know, and may change the mesh. Remove it if it does not"
    reason = next((text for text, names in _REASONS.items() if names.fullmatch(name)), unknown)
    return f"The card {name[:20]!r} {reason}."
