"""The few plain sentences that open the report, for one indicator."""

import numpy as np

from povertymap.report.exhibits.exhibit import Number
from povertymap.report.exhibits.national_gap import gap_reason
from povertymap.report.exhibits.precision import gain_of, share_told_apart
from povertymap.report.indicators import Indicator
from povertymap.report.margins import margin_of_error
from povertymap.report.publication import Publication
from povertymap.report.wording.language import N_
from povertymap.report.wording.messages import _, ngettext, wording

# By whether it is projected, and whether the indicator's name goes without an article.
NATIONAL = {
    (False, False): N_("The national {indicator} is {figure}."),
    (False, True): N_("Nationally, {indicator} is {figure}."),
    (True, False): N_("The national {indicator} is projected to be {figure}."),
    (True, True): N_("Nationally, {indicator} is projected to be {figure}."),
}


def headline(publication: Publication, indicator: Indicator) -> str:
    """The report's opening sentences, on the national figure."""
    return f"{_nation(publication, indicator)} {_survey_alone(publication, indicator)}".strip()


def precision_summary(publication: Publication, indicator: Indicator) -> list[str]:
    """Sentences on the typical margin, the gain over the survey, and the intervals' coverage."""
    sentences = (
        _typical_margin(publication, indicator),
        _gain(publication, indicator),
        _coverage(publication, indicator),
    )
    return [sentence for sentence in sentences if sentence]


def ranking_summary(publication: Publication, indicator: Indicator) -> str:
    """A sentence on the share of pairs of areas that differ significantly."""
    share = share_told_apart(publication.shown.indicators[indicator.key].levels["area"])
    if share is None:
        return _("Without intervals, the order of the {areas} says little about real differences.")
    return _(
        "Of all pairs of {areas}, {share} can be told apart with 95% confidence.",
        share=Number.share(share, 0),
    )


def _nation(publication: Publication, indicator: Indicator) -> str:
    row = publication.rows("nation", indicator.key).row(0, named=True)
    if row["estimate"] is None:
        return _("There is no national estimate.")
    figure = str(indicator.number(row["estimate"]))
    if row["lower"] is not None and row["upper"] is not None:
        low, high = indicator.number(row["lower"]), indicator.number(row["upper"])
        figure = _("{value} (95% interval {low} to {high})", value=figure, low=low, high=high)
    if indicator.counts_the_poor and publication.counts_people and row["people"]:
        figure = _with_count(figure, row["estimate"] * row["people"])
    sentence = NATIONAL[publication.result.projected, indicator.kind in ("welfare", "other")]
    return _(sentence, indicator=indicator.phrase, figure=figure)


def _with_count(figure: str, people: float) -> str:
    rounded = float(f"{people:.3g}")
    if rounded < 1e6:
        return _("{figure}: about {count} {people}", figure=figure, count=Number(rounded))
    return ngettext(
        "{figure}: about {count} million {people}",
        "{figure}: about {count} million {people}",
        int(rounded / 1e6),
        figure=figure,
        count=wording().language.digits(f"{rounded / 1e6:g}"),
    )


def _survey_alone(publication: Publication, indicator: Indicator) -> str:
    direct = publication.rows("nation", indicator.key)["direct"][0]
    if direct is None or publication.method == "direct":
        return ""
    reason = gap_reason(publication.table, indicator.key, publication.result.projected)
    own = _("The survey's own national figure is {value}.", value=indicator.number(direct))
    return f"{own} {reason}".strip()


def _typical_margin(publication: Publication, indicator: Indicator) -> str:
    margin = margin_of_error(publication.shown.indicators[indicator.key].levels["area"])
    cv = publication.rows("area", indicator.key)["cv"].to_numpy()[np.isfinite(margin)]
    if not np.isfinite(cv).any():
        return ""
    return _(
        "The median margin of error is ±{margin}, and the median coefficient of variation (CV) "
        "{cv}.",
        margin=indicator.difference(float(np.nanmedian(margin))),
        cv=Number.share(float(np.nanmedian(cv)), 0),
    )


def _gain(publication: Publication, indicator: Indicator) -> str:
    if publication.method == "direct":
        return _("These figures come from the survey alone, with no model.")
    gain = gain_of(publication, indicator.key)
    return gain.statement if gain else ""


def _coverage(publication: Publication, indicator: Indicator) -> str:
    rows = publication.rows("area", indicator.key)
    parts = []
    if missing := rows["estimate"].null_count():
        parts.append(
            ngettext(
                "No estimate is published for {n} {area}.",
                "No estimate is published for {n} {areas}.",
                missing,
            )
        )
    elif unsampled := int((rows["sample_households"] == 0).sum()):
        parts.append(
            ngettext(
                "For {n} {area} that the survey did not reach, the estimate rests on the model "
                "alone.",
                "For {n} {areas} that the survey did not reach, the estimate rests on the model "
                "alone.",
                unsampled,
            )
        )
    if rows["rmse"].null_count() == rows.height:
        parts.append(_("No errors were estimated, so no figure is graded reliable."))
        if publication.result.settings.get("bootstrap") == 0:
            parts.append(_("Set `bootstrap` above 0."))
    return " ".join(parts)
