"""Sphinx's settings for `make docs`. The source is the whole checkout, so links work here as they do on GitHub."""

import inspect
import re
import shutil
from importlib.metadata import version as version_of
from pathlib import Path

ROOT = Path(__file__).parents[1]
# The order of the navigation. A page that is not named here goes where its folder's * stands.
NAVIGATION = {
    "Tutorials": {
        "docs/tutorials": "getting-started results own-forms * notebooks",
        "notebooks": "why_pressure_robustness changing_a_script element_tour *",
    },
    "How-to": {
        "docs/how-to": "elements meshes boundary-layers boundaries periodic axisymmetric navier-stokes "
        "time-stepping buoyancy viscosity real-fluids scalars recording keeping-results studies gui own-scripts "
        "cpp-module mpi *"
    },
    "Method": {
        "docs/method": "reconstruction convection boundaries real-fluids axisymmetric estimate solvers mpi files *"
    },
    "Reference": {"docs": "api reference command-line file-formats limits measurements * contributing"},
}

project, release = "ngs_probust", version_of("ngs_probust")
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx_copybutton", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "docs/*.rst", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]

myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # the notebooks hold their output; see notebooks/refresh.py
default_role = "code"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints, autodoc_preserve_defaults = "none", True
add_module_names = False

html_theme, html_title, html_show_copyright = "furo", project, False
html_static_path, html_css_files = ["manual.css"], ["manual.css"]


def add_navigation(app, name, source):
    if name != root_doc:
        return
    for caption, folders in NAVIGATION.items():
        pages = [page for folder, order in folders.items() for page in in_order(app.env.found_docs, folder, order)]
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(pages) + "\n```\n"


def in_order(pages, folder, order):
    names = order.split()
    others = sorted(Path(page).name for page in pages if Path(page).parent == Path(folder))
    star = names.index("*")
    names[star : star + 1] = [name for name in others if name not in names]
    return [f"{folder}/{name}" for name in names]


def drop_links_to_tables(app, name, source):
    """GitHub needs a link to each benchmark's table, because it does not include files. Here they are included."""
    source[0] = re.sub(r"\s\(\[table\]\(\S+\)\)", "", source[0])


def keep_bars(app, what, name, member, options, lines):
    """In a docstring |u| is a norm, and not a substitution."""
    lines[:] = [re.sub(r"(`[^`]*`)|\|", lambda found: found[1] or r"\|", line) for line in lines]


def constructor(app, what, name, member, options, signature, returns):
    """A pair's __new__ takes any arguments, and its __init__ names them."""
    if what == "class" and signature and signature.startswith("(*"):
        _, *parameters = inspect.signature(member.__init__).parameters.values()
        return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters])), None


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("source-read", drop_links_to_tables)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("autodoc-process-signature", constructor)
    app.connect("build-finished", add_index)
