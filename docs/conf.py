"""Sphinx's settings. The source folder is the checkout, so that relative links work in both."""

import sys
from pathlib import Path

import pmcstatus

sys.path.insert(0, str(Path(__file__).with_name("extensions")))

project = html_title = "pmcstatus"
author = copyright = "The pmcstatus developers"
release = pmcstatus.__version__

extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "api_pages",
    "mathml",
    "navigation",
]
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "docs/api/*", "case_studies/*"]
exclude_patterns = [".*", "docs/_build"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]  # as on GitHub
myst_heading_anchors = 4
nb_execution_mode = "off"

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give them in words
autodoc_member_order = "bysource"
toc_object_entries_show_parents = "hide"
autosummary_generate = False
numpydoc_show_class_members = False
# A section that is misspelled, and a parameter that is undocumented or no longer exists.
numpydoc_validation_checks = {"GL06", "PR01", "PR02"}
numpydoc_validation_exclude = {r"\.(CurrentStatus|MonotoneSpline)\."}  # their class explains them

html_theme = "pydata_sphinx_theme"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False
html_sidebars = {"README": [], "docs/bibliography": []}
html_theme_options = {"footer_end": [], "show_toc_level": 2}
