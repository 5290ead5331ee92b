"""Build the manual with ``sphinx-build -W docs build/docs``."""

import qutip_braid

project, release = "qutip-braid", qutip_braid.__version__
author = copyright = "The qutip-braid developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "literal"
myst_heading_anchors = 2
autodoc_typehints = "none"
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
html_theme = "sphinx_rtd_theme"
html_css_files = ["tables.css"]
html_static_path = ["tables.css"]
