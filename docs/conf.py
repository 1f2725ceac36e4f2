"""How Sphinx makes a site of these pages and of the docstrings."""

import re

from docutils.nodes import SkipNode
from latex2mathml.converter import convert

import jaxscore

project, release = "jaxscore", jaxscore.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role = "literal"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints, add_module_names, python_maximum_signature_line_length = "none", False, 80
napoleon_use_ivar, napoleon_use_param, napoleon_attr_annotations = True, False, False
html_theme, html_title, html_math_renderer = "furo", "jaxscore", "mathml"
html_show_copyright = smartquotes = False


def as_mathml(display):
    """Browsers draw MathML with no script, so the site needs no network."""

    def visit(translator, node):
        translator.body.append(convert(node.astext(), display=display))
        raise SkipNode

    return visit, None


def as_rst(app, what, name, obj, options, lines):
    """In a docstring an indented paragraph is a formula, and bars and stars are themselves."""
    paragraphs = []
    for text in "\n".join(lines).split("\n\n"):
        if text.startswith("    "):
            paragraphs += ["::", text]
        elif text.startswith(">>>"):
            paragraphs.append(text)
        else:
            paragraphs.append(re.sub(r"(`[^`]*`)|([|*])", lambda m: m[1] or "\\" + m[2], text))
    lines[:] = "\n\n".join(paragraphs).split("\n")


def skip_fields(app, what, name, obj, skip, options):
    """A named tuple's fields are described with its class."""
    return skip or (obj.__doc__ or "").startswith("Alias for field")


def setup(app):
    app.connect("autodoc-skip-member", skip_fields)
    app.add_html_math_renderer("mathml", as_mathml("inline"), as_mathml("block"))
    app.connect("autodoc-process-docstring", as_rst, priority=400)  # before napoleon
