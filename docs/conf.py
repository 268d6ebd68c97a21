"""How Sphinx builds the manual into a site. Neither building it nor reading it needs a network."""

import re
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import snsqkd

project, release = "snsqkd", snsqkd.__version__
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
html_theme, html_title = "furo", "snsqkd"
html_show_copyright = html_show_sourcelink = False
html_math_renderer = "mathml"
html_static_path, html_css_files = ["tools/site.css"], ["site.css"]
highlight_language = "none"


def _as_mathml(translator, node):
    """Browsers set MathML by themselves, where Sphinx's default fetches a script. An unknown command is an error."""
    is_block = isinstance(node, nodes.math_block)
    formula = tex2mathml(re.sub(r"\\[bB]ig\b", "", node.astext()), as_block=is_block)  # it sizes brackets by itself
    translator.body.append(f'<div class="math">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def _with_contents(app, page, source):
    """The lists of pages in index.md also make the site's menu."""
    if page != "index":
        return
    for part in Path(app.srcdir, "index.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        title, *lines = part.splitlines()
        pages = [line.partition("](")[2].partition(".md)")[0] for line in lines if line.startswith("- [")]
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {title}", *pages, "```\n"])


def setup(app):
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))
    app.connect("source-read", _with_contents)
