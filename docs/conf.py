"""Sphinx's settings. ``make docs`` builds the site, without using the network."""

import shutil
from pathlib import Path

import invfreqpy

project = "invfreqpy"
author = "The invfreqpy developers"
release = invfreqpy.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
default_role = "py:obj"
myst_heading_anchors = 3

# The reference has a page for each name in a public module's __all__.
autosummary_ignore_module_all = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
# Otherwise the page of a name that is no longer public would stay.
shutil.rmtree(Path(__file__).with_name("generated"), ignore_errors=True)

html_theme = "pydata_sphinx_theme"
html_title = f"invfreqpy {release}"
html_show_copyright = False
html_show_sourcelink = False
html_sidebars = {page.stem: [] for page in Path(__file__).parent.glob("*.md") if page.stem != "api"}
html_theme_options = {"header_links_before_dropdown": 5, "navbar_align": "left"}


def hide_constructor(app, what, name, obj, options, signature, return_annotation):
    """Only the library makes results, so their constructors are not public."""
    return ("", None) if what == "class" else None


def setup(app):
    app.connect("autodoc-process-signature", hide_constructor, priority=100)
