"""Sphinx's settings. Build the site with: scripts/env sphinx-build -W docs build/site"""

import os

from firedrake_pfspin import __version__

# PETSc would list Sphinx's flags as unused options.
os.environ.setdefault("FIREDRAKE_DISABLE_OPTIONS_LEFT", "1")

project = "firedrake-pfspin"
release = __version__
copyright = "the firedrake-pfspin developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"

html_theme = "furo"
html_title = project
