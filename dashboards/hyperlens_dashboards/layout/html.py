"""The templates that lay parts out, for the report and the app."""

import jinja2
from markupsafe import Markup

from hyperlens.common.text import without_backticks
from hyperlens_dashboards.layout.downloads import downloads, file_name
from hyperlens_dashboards.layout.parts import Answer, Chart, Fold
from hyperlens_dashboards.layout.terms import explained, terms_in

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("hyperlens_dashboards"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.tests["answer"] = lambda part: isinstance(part, Answer)
TEMPLATES.tests["fold"] = lambda part: isinstance(part, Fold)
TEMPLATES.tests["chart"] = lambda part: isinstance(part, Chart)
TEMPLATES.filters |= {
    "plain": without_backticks,
    "explained": explained,
    "terms_in": terms_in,
    "file_name": file_name,
    "downloads": downloads,
}
TEMPLATES.filters["plotly"] = lambda figure: Markup(
    figure.to_json(validate=False).replace("<", "\\u003c")
)
