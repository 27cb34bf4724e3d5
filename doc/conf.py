"""Sphinx's settings."""

from skpoint import __version__

project = "skpoint"
release = __version__
author = "The skpoint developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
smartquotes = False  # "auto" in a docstring must stay fit to paste
autodoc_typehints = "none"
autodoc_member_order = "alphabetical"
autodoc_default_options = {"members": True, "inherited-members": True}
numpydoc_show_class_members = False
html_theme_options = {"page_width": "1100px"}


def skip_sklearn_members(app, what, name, obj, skip, options):
    """Leave scikit-learn's own methods to its manual, which their docstrings link into."""
    module = getattr(obj, "__module__", None) or ""
    return True if module.startswith("sklearn.") else None


def setup(app):
    app.connect("autodoc-skip-member", skip_sklearn_members)
