"""The entry that PETSc prints under ``-citations``."""

import petsctools

_KEY = "KopanicakovaKothariKrause"
_ENTRY = r"""
@misc{KopanicakovaKothariKrause,
  author = {Kopani{\v{c}}{\'a}kov{\'a}, Alena and Kothari, Hardik and Krause, Rolf},
  title = {Nonlinear field-split preconditioners for solving monolithic phase-field models
           of brittle fracture},
  archiveprefix = {arXiv},
  eprint = {2203.13738},
}
"""


def cite_the_paper() -> None:
    petsctools.add_citation(_KEY, _ENTRY)
    petsctools.cite(_KEY)
