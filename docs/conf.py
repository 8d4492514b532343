"""Sphinx's settings. Build the site with: scripts/env sphinx-build -W docs build/site"""

import os
import re

from sphinx.application import Sphinx
from sphinx.util.inspect import object_description

from firedrake_pfspin import __version__

# PETSc would list Sphinx's flags as unused options.
os.environ.setdefault("FIREDRAKE_DISABLE_OPTIONS_LEFT", "1")

project = "firedrake-pfspin"
release = __version__
copyright = "the firedrake-pfspin developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "none"  # a block that names no language is a command or its output
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"

html_theme = "furo"
html_title = project
# So that a line of 100 characters fits the page.
html_theme_options = {"light_css_variables": {"code-font-size": "73%"}}


def _name_defaults(
    app: Sphinx, kind: str, name: str, obj: object, options: object, signature: str, returns: str
) -> tuple[str, str] | None:
    """A signature shows AT2 and spectral as a script writes them."""
    from firedrake_pfspin.fracture import AT1, AT2

    if not signature:
        return None
    for crack, label in ((AT1, "AT1"), (AT2, "AT2")):
        signature = signature.replace(object_description(crack), label)
    return re.sub(r"<function (\w+)>", r"\1", signature), returns


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", _name_defaults)
