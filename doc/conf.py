"""Sphinx's settings."""

from skpoint import __version__

project = "skpoint"
release = __version__
author = "The skpoint developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "alphabetical"
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator,TransformerMixin"}
numpydoc_show_class_members = False
html_theme_options = {"page_width": "1100px"}
