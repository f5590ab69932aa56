"""`report.html`: one file that holds its own styles, scripts and data."""

import base64
import gzip
import json
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from povertymap.report.exhibits import record
from povertymap.report.exhibits.comparisons import comparisons
from povertymap.report.exhibits.definitions import definitions
from povertymap.report.exhibits.exhibit import Exhibit, Number
from povertymap.report.exhibits.findings import findings
from povertymap.report.exhibits.model_tables import model_exhibits
from povertymap.report.exhibits.precision import method_label
from povertymap.report.exhibits.priorities import poorest
from povertymap.report.exhibits.summary import headline, precision_summary, ranking_summary
from povertymap.report.html.budget import budget_data
from povertymap.report.html.change_data import change_data
from povertymap.report.html.page_data import page_data
from povertymap.report.indicators import line_name
from povertymap.report.maps.outlines import Outlines
from povertymap.report.margins import precision_classes
from povertymap.report.publication import Publication
from povertymap.report.wording.messages import _, ngettext, script_messages, wording
from povertymap.report.wording.relayed import English

SCRIPTS = (
    "shared",
    "charts",
    "map",
    "map_views",
    "ranking",
    "ranks",
    "table",
    "budget",
    "change",
    "main",
)


def write_page(publication: Publication, borders: Outlines | None, path: Path) -> None:
    """The report as one self-contained HTML file, in the publication's language."""
    with publication.wording.in_force():
        path.write_text(_page(publication, borders), encoding="utf-8", newline="\n")


def _page(publication: Publication, borders: Outlines | None) -> str:
    data = page_data(publication, borders)
    data |= {"language": _language(), "budget": budget_data(publication)}
    data["change"] = change_data(publication)
    panels = [
        {
            "indicator": indicator,
            "nation": indicator.number(publication.rows("nation", indicator.key)["estimate"][0]),
            "headline": headline(publication, indicator),
            "poorest": poorest(publication, indicator),
            "summary": precision_summary(publication, indicator),
            "precision": precision_classes(publication, indicator),
            "ranking": ranking_summary(publication, indicator),
            "comparisons": comparisons(publication, indicator),
            "changes": record.changes(publication, indicator),
        }
        for indicator in publication.indicators
    ]
    exhibits = [*findings(publication), *model_exhibits(publication), record.checks(publication)]
    exhibits += [
        record.notes(publication),
        record.sources(publication),
        record.provenance(publication),
    ]
    exhibits.append(definitions(publication))
    by_key: dict[str, Exhibit] = {exhibit.key: exhibit for exhibit in exhibits if exhibit}
    page = _templates().get_template("report.html")
    return page.render(
        publication=publication,
        method=method_label(publication.method),
        panels=panels,
        exhibits=by_key,
        data=data,
        styles=_asset("report.css") + _asset("print.css"),
        scripts=Markup("\n").join(_asset(f"{name}.js") for name in SCRIPTS),
        data_json=_script_json(data),
        plotly=_packed_plotly(),
    )


def _language() -> dict[str, Any]:
    """What the scripts need to write words and numbers as the rest of the page does."""
    language = wording().language
    marked = (message for name in SCRIPTS for message in script_messages(_asset(f"{name}.js")))
    return {
        "code": language.code,
        "decimal": language.decimal,
        "group": language.group,
        "percent": language.percent,
        "messages": {message: wording().parts(language.gettext(message)) for message in marked},
    }


def _script_json(data: dict[str, Any]) -> Markup:
    """With every < escaped, no name can close the script element."""
    text = json.dumps(data, ensure_ascii=False, separators=(",", ":"), allow_nan=False)
    return Markup(text.replace("<", "\\u003c"))


def _css_text(text: str) -> Markup:
    """For use between quotes in a style sheet."""
    return Markup("".join(c if c.isalnum() or c in " ,." else f"\\{ord(c):06x} " for c in text))


def _with_code(text: str) -> Markup:
    """Set `keys` as code. All of the text is escaped."""
    parts = text.split("`")
    if len(parts) % 2 == 0:
        return Markup.escape(text)
    tagged = (Markup("<code>{}</code>").format(p) if i % 2 else p for i, p in enumerate(parts))
    return Markup("").join(tagged)


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("povertymap.report.html", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["with_code"] = _with_code
    environment.globals.update(_=_, ngettext=ngettext, line_name=line_name, Number=Number)
    environment.filters["css_text"] = _css_text
    environment.tests["english"] = lambda text: isinstance(text, English)
    return environment


def _asset(name: str) -> Markup:
    return Markup((files("povertymap.report.html") / "assets" / name).read_text(encoding="utf-8"))


@cache
def _packed_plotly() -> str:
    """Plotly.js is nearly 5 MB. Gzipped it is 2 MB as text, and the browser unpacks it."""
    script = (files("plotly") / "package_data" / "plotly.min.js").read_bytes()
    return base64.b64encode(gzip.compress(script, compresslevel=4, mtime=0)).decode("ascii")
