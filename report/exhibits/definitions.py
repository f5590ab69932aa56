"""The terms of one release in plain words: its method, its indicators and its grades."""

from povertymap.report.exhibits.exhibit import Exhibit, Number
from povertymap.report.exhibits.precision import method_label
from povertymap.report.indicators import Indicator
from povertymap.report.publication import Publication

OF_HOUSEHOLDS = (
    "A model learns from the survey how household welfare varies with covariates that are known "
    "everywhere, and predicts it for the whole population."
)
OF_PLACES = (
    "The survey's own figure for each {} is blended with a prediction from covariates that are "
    "known everywhere. The noisier the figure, the more the prediction counts."
)
WITH_OWN_SAMPLE = f"{OF_HOUSEHOLDS} Where an area was surveyed, its sample corrects the prediction."
METHODS = {
    "eb": WITH_OWN_SAMPLE,
    "hb": WITH_OWN_SAMPLE,
    "fay_herriot": OF_PLACES.format("area"),
    "subarea_fay_herriot": OF_PLACES.format("sub-area"),
    "direct": "Each figure is computed from the weighted households surveyed in that place.",
}
SHORTFALL = "shortfall from the poverty line as a share of the line, with the non-poor at zero."
INDICATORS = {
    "headcount": "The share of {unit} whose welfare is below the poverty line.",
    "gap": f"The mean {SHORTFALL}",
    "severity": f"The mean square of the {SHORTFALL}",
    "mean": "The average over {unit}, in the survey's units of welfare.",
    "median": "The welfare that half of all {unit} are below.",
    "gini": "Inequality, from 0 where all are equal to 1 where one has everything.",
    "mld": "Inequality, from 0 where all are equal. It responds most to the poorest.",
    "theil": "Inequality, from 0 where all are equal. It responds most to the richest.",
    "quintile_share": "The welfare of the richest fifth over that of the poorest fifth.",
}
COLUMN_MEANINGS = Exhibit(
    "columns",
    "Columns of the estimates",
    "A blank cell is a figure that does not exist or is withheld.",
    ("Column", "Meaning"),
    [
        ["level, id, name", "The place: an area, a region or the nation."],
        ["region", "The id of the place's region."],
        ["indicator, estimate", "What is measured, and the published figure."],
        ["rmse, cv", "The root mean squared error, and that error as a share of the estimate."],
        ["lower, upper", "The 95% interval."],
        ["quality", "The grade, as defined below."],
        ["people", "The place's population."],
        ["sample_households, sample_clusters", "The size of the survey's sample there."],
        ["direct, direct_se", "The figure from the survey alone, and its standard error."],
        ["unbenchmarked", "The model's figure before it was fitted to the regional ones."],
    ],
)


def definitions(publication: Publication) -> Exhibit:
    settings = publication.settings
    caution, unreliable = Number.share(settings.caution_cv), Number.share(settings.unreliable_cv)
    low = Number.share(settings.low_rate, 0 if round(settings.low_rate * 100, 6) % 1 == 0 else 1)
    rows = [[method_label(publication.method), METHODS.get(publication.method, OF_HOUSEHOLDS)]]
    rows += [
        [indicator.label, meaning.format(unit=publication.unit)]
        for indicator in publication.indicators
        if (meaning := _meaning(indicator))
    ]
    rows += [
        [
            "95% interval",
            "The range meant to hold the true value in 19 areas out of 20. It may reach further "
            "on one side, and the margin of error is half its width. Differences between rates "
            "are in percentage points (pp).",
        ],
        ["CV", "The root mean squared error as a share of the estimate."],
        ["Reliable", f"A CV of at most {caution}."],
        ["Caution", f"A CV above {caution} and at most {unreliable}. Quote it with its interval."],
        ["Unreliable", f"A CV above {unreliable}, or no error. Do not use the figure by itself."],
    ]
    if settings.low_rate > 0:
        text = (
            f"A small rate has a large CV even when it is known closely. A poverty rate under "
            f"{low} is therefore graded on its error as a share of {low}."
        )
        rows.append(["Low rates", text])
    return Exhibit("definitions", "Definitions", "", ("Term", "Meaning"), rows)


def _meaning(indicator: Indicator) -> str | None:
    return INDICATORS.get(indicator.kind) or INDICATORS.get(indicator.key)
