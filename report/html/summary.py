"""The few plain sentences that open the report, for one indicator."""

import numpy as np

from povertymap.inputs.problems import count
from povertymap.report.exhibits.exhibit import Number, listed
from povertymap.report.exhibits.national_gap import gap_reason
from povertymap.report.exhibits.precision import headline_gain, share_told_apart
from povertymap.report.indicators import Indicator
from povertymap.report.publication import Publication
from povertymap.report.quality import GRADES

NAMED = 3


def summary(publication: Publication, indicator: Indicator) -> list[str]:
    sentences = [
        f"{_nation(publication, indicator)} {_survey_alone(publication, indicator)}".strip(),
        _extremes(publication, indicator),
        _gain(publication, indicator),
        _coverage(publication, indicator),
    ]
    return [sentence for sentence in sentences if sentence]


def ranking_summary(publication: Publication, indicator: Indicator) -> str:
    share = share_told_apart(publication.shown.indicators[indicator.key].levels["area"])
    if share is None:
        return "Without intervals, the order of the areas says little about real differences."
    return f"Of all pairs of areas, {Number.share(share, 0)} can be told apart with 95% confidence."


def grade_counts(publication: Publication, indicator: Indicator) -> dict[str, int]:
    graded = publication.rows("area", indicator.key).drop_nulls("estimate")["quality"]
    return {name: int((graded == name).sum()) for name in GRADES}


def isolated(name: str) -> str:
    """Keep a right-to-left name from reordering the numbers beside it."""
    return name if name.isascii() else f"\N{FIRST STRONG ISOLATE}{name}\N{POP DIRECTIONAL ISOLATE}"


def _nation(publication: Publication, indicator: Indicator) -> str:
    row = publication.rows("nation", indicator.key).row(0, named=True)
    if row["estimate"] is None:
        return "There is no national estimate."
    verb = "is projected to be" if publication.result.projected else "is"
    opening = "Nationally," if indicator.kind in ("welfare", "other") else "The national"
    text = f"{opening} {indicator.phrase} {verb} {indicator.number(row['estimate'])}"
    if row["lower"] is not None and row["upper"] is not None:
        low, high = indicator.number(row["lower"]), indicator.number(row["upper"])
        text += f" (95% interval {low} to {high})"
    if indicator.counts_the_poor and publication.counts_people and row["people"]:
        text += f": about {_roughly(row['estimate'] * row['people'])} people"
    return text + "."


def _survey_alone(publication: Publication, indicator: Indicator) -> str:
    direct = publication.rows("nation", indicator.key)["direct"][0]
    if direct is None or publication.method == "direct":
        return ""
    reason = gap_reason(publication.table, indicator.key, publication.result.projected)
    own = f"The survey's own national figure is {indicator.number(direct)}."
    return f"{own} {reason.replace('`', '')}".strip()


def _extremes(publication: Publication, indicator: Indicator) -> str:
    values = publication.shown.indicators[indicator.key].levels["area"].estimate
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2 or np.ptp(values[known]) == 0:
        return ""
    order = known[np.argsort(values[known] * (1 if indicator.low_is_poor else -1), kind="stable")]
    names, grades = publication.geography.areas.names, publication.rows("area", indicator.key)

    def named(area: int) -> str:
        doubt = ", unreliable" if grades["quality"][int(area)] == "unreliable" else ""
        least = 10.0 ** -(indicator.decimals + 2)
        tiny = indicator.percent and 0 < values[area] < least / 2
        figure = f"under {indicator.number(least)}" if tiny else indicator.number(values[area])
        return f"{isolated(names[area])} ({figure}{doubt})"

    first = [named(area) for area in order[: min(NAMED, len(order) - 1)]]
    if indicator.kind in ("inequality", "other"):
        return f"It is highest in {listed(first)}, and lowest in {named(order[-1])}."
    poorest = "The poorest area is" if len(first) == 1 else "The poorest areas are"
    return f"{poorest} {listed(first)}. The least poor is {named(order[-1])}."


def _gain(publication: Publication, indicator: Indicator) -> str:
    if publication.method == "direct":
        return "These figures come from the survey alone, with no model."
    gain = headline_gain(publication, indicator.key)
    if gain is None:
        return ""
    if gain.factor < 1.1:
        return "Where the survey has its own figures, the model is no more precise than they are."
    factor = Number(gain.factor, 1 if gain.factor < 5 else 0)
    return (
        f"If the model holds, the survey alone would need about {factor} times its sample to be "
        "this precise."
    )


def _coverage(publication: Publication, indicator: Indicator) -> str:
    rows = publication.rows("area", indicator.key)
    unsampled = int((rows["sample_households"] == 0).sum())
    missing = rows["estimate"].null_count()
    parts = []
    if missing:
        parts.append(f"No estimate is published for {count(missing, 'area')}.")
    elif unsampled:
        parts.append(
            f"For {count(unsampled, 'area')} that the survey did not reach, the estimate rests "
            "on the model alone."
        )
    if rows["rmse"].null_count() == rows.height:
        advice = " Set `bootstrap` above 0." * (publication.result.settings.get("bootstrap") == 0)
        parts.append(f"No errors were estimated, so no figure is graded reliable.{advice}")
    return " ".join(parts)


def _roughly(people: float) -> str:
    rounded = float(f"{people:.3g}")
    return f"{rounded / 1e6:g} million" if rounded >= 1e6 else f"{rounded:,.0f}"
