"""Sphinx's settings for the site that `make docs` builds from these pages and from the docstrings."""

import swtorch

project = "swtorch"
release = swtorch.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
]
templates_path = ["site"]
exclude_patterns = ["site"]

myst_heading_anchors = 3  # the anchors that GitHub gives, so that one link serves both
default_role = "literal"  # docstrings put code between single backticks, as Markdown does
autodoc_typehints = "none"  # the docstrings give each type in words
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "furo"
html_title = f"swtorch {release}"
html_css_files = ["manual.css"]
html_static_path = ["site/manual.css"]
html_show_copyright = False
html_copy_source = False


def hide_private_fields(app, what, name, documented, options, signature, returns):
    """Classes such as `Result` are only ever returned, and their constructors are private."""
    if what == "class" and signature and signature.startswith("(_"):
        return "", returns
    return None


def setup(app):
    app.connect("autodoc-process-signature", hide_private_fields)
