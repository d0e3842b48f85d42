"""Sphinx settings. Build with `python3 run.py docs`; nothing here uses the network."""

import sphinx_autosummary_accessors

import xsmooth

project = "xsmooth"
release = xsmooth.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_autosummary_accessors",
]
exclude_patterns = ["_build"]
templates_path = [sphinx_autosummary_accessors.templates_path]

myst_enable_extensions = ["colon_fence"]
myst_heading_anchors = 3

# No cache: it is keyed on a page's code, so it would hide a change in the library.
nb_execution_mode = "force"
nb_execution_timeout = 300  # a first build compiles the kernels
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_merge_streams = True

# The annotations name private aliases; the docstrings say the same in words.
autodoc_typehints = "none"
default_role = "literal"
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"xsmooth {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
