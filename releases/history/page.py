"""`index.html`: every round and release, with no script and no file of its own to fetch."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from povertymap.inputs.problems import count
from povertymap.releases.history.entries import Entry, RoundHistory
from povertymap.report.exhibits.precision import method_label
from povertymap.report.indicators import describe_one, split_line


@dataclass(frozen=True)
class Headline:
    label: str
    figure: str
    interval: str | None
    change: str | None
    line: str | None


def write_page(path: Path, rounds: Sequence[RoundHistory]) -> None:
    """The HTML index of every round's releases."""
    manifests = [entry.release.manifest for it in rounds for entry in it.entries]
    newest = max(manifests, key=lambda it: it.created, default=None)
    templates = Environment(
        loader=PackageLoader("povertymap.releases.history", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    html = templates.get_template("index.html").render(
        project=newest.project if newest else "povertymap",
        rounds=rounds,
        headline=headline,
        method_label=method_label,
        count=count,
    )
    path.write_text(html, encoding="utf-8")


def headline(entry: Entry) -> Headline | None:
    """The nation's first poverty rate, or else its first indicator."""
    rows = entry.nation.drop_nulls("estimate").to_dicts()
    rates = [it for it in rows if (split_line(it["indicator"]) or [""])[0] == "headcount"]
    if not rows:
        return None
    row = (rates or rows)[0]
    indicator = describe_one(row["indicator"], row["estimate"])
    interval = change = None
    if row["lower"] is not None and row["upper"] is not None:
        interval = f"{indicator.number(row['lower'])} to {indicator.number(row['upper'])}"
    for it in entry.national_change.filter(indicator=indicator.key).drop_nulls("change").to_dicts():
        change = f"{indicator.difference(it['change'], signed=True)} since {it['since']}"
        if it["lower"] is not None and it["upper"] is not None and it["lower"] <= 0 <= it["upper"]:
            change += ", within the margin of error"
    line = entry.release.manifest.settings.get("round", {}).get("poverty_line")
    # Figures at different lines would otherwise stand side by side as if they were a trend.
    amount = f"{line:,.10g}" if indicator.key == "headcount" and isinstance(line, float) else None
    figure = str(indicator.number(row["estimate"]))
    return Headline(indicator.label, figure, interval, change, amount)
