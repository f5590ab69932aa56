"""The terms of one release in plain words: its method, its indicators and its grades."""

from povertymap.inputs.project.publication import ReportSettings
from povertymap.report.exhibits.exhibit import Exhibit, Number
from povertymap.report.exhibits.precision import method_label
from povertymap.report.indicators import Indicator
from povertymap.report.publication import Publication
from povertymap.report.wording.language import N_
from povertymap.report.wording.messages import _, wording

OF_HOUSEHOLDS = N_(
    "A model learns from the survey how household {welfare} varies with covariates that are known "
    "everywhere, and predicts it for the whole population."
)
OWN_SAMPLE = N_("Where {an_area} was surveyed, its sample corrects the prediction.")
OF_AREAS = N_(
    "The survey's own figure for each {area} is blended with a prediction from covariates that "
    "are known everywhere. The noisier the figure, the more the prediction counts."
)
METHODS = {
    "eb": (OF_HOUSEHOLDS, OWN_SAMPLE),
    "hb": (OF_HOUSEHOLDS, OWN_SAMPLE),
    "fay_herriot": (OF_AREAS,),
    "spatial_fay_herriot": (OF_AREAS, N_("The figures of neighbouring {areas} inform it too.")),
    "space_time_fay_herriot": (
        OF_AREAS,
        N_("Other rounds inform it too, so a new round revises the earlier ones."),
    ),
    "subarea_fay_herriot": (
        N_(
            "The survey's own figure for each {subarea} is blended with a prediction from "
            "covariates that are known everywhere. The noisier the figure, the more the "
            "prediction counts."
        ),
    ),
    "direct": (N_("Each figure is computed from the weighted households surveyed in that place."),),
}
INDICATORS = {
    "headcount": N_("The share of {people} whose {welfare} is below the {poverty} line."),
    "gap": N_(
        "The mean shortfall from the line as a share of the line, with those above it at zero."
    ),
    "severity": N_(
        "The mean square of the shortfall from the line as a share of the line, with those above "
        "it at zero."
    ),
    "mean": N_("The average over {people}, in the survey's units of {welfare}."),
    "median": N_("The {welfare} that half of all {people} are below."),
    "gini": N_("Inequality, from 0 where all are equal to 1 where one has everything."),
    "mld": N_("Inequality, from 0 where all are equal. It responds most to the poorest."),
    "theil": N_("Inequality, from 0 where all are equal. It responds most to the richest."),
    "quintile_share": N_("The {welfare} of the richest fifth over that of the poorest fifth."),
}
COLUMNS = {
    "level, id, name": N_(
        "The place: {an_area} (`area`), {a_region} (`region`) or the nation (`nation`)."
    ),
    "region": N_("The id of the place's {region}."),
    "indicator, estimate": N_("What is measured, and the published figure."),
    "rmse, cv": N_("The root mean squared error, and that error as a share of the estimate."),
    "lower, upper": N_("The 95% interval."),
    "quality": N_("The grade by CV: `reliable`, `caution` or `unreliable`, as defined below."),
    "people": N_("The place's population."),
    "sample_households, sample_clusters": N_("The size of the survey's sample there."),
    "direct, direct_se": N_("The figure from the survey alone, and its standard error."),
    "unbenchmarked": N_("The model's figure before benchmarking."),
}


def column_meanings() -> Exhibit:
    reading = _("A blank cell is a figure that does not exist or is withheld.")
    rows = [[columns, _(meaning).replace("`", "")] for columns, meaning in COLUMNS.items()]
    return Exhibit(
        "columns", _("Columns of the estimates"), reading, (_("Column"), _("Meaning")), rows
    )


def definitions(publication: Publication) -> Exhibit:
    """The glossary: method, indicators, intervals and grades."""
    method = " ".join(map(_, METHODS.get(publication.method, [OF_HOUSEHOLDS])))
    rows = [[method_label(publication.method), method]]
    rows += [
        [indicator.label, meaning]
        for indicator in publication.indicators
        if (meaning := _meaning(indicator))
    ]
    rows += [
        [
            _("95% interval"),
            _(
                "The range meant to hold the true value in 19 {areas} out of 20. It may reach "
                "further on one side."
            ),
        ],
        [
            _("Margin of error"),
            _(
                "Half the width of the 95% interval. For a rate it is in percentage points (pp), "
                "as are differences between rates."
            ),
        ],
        *_grades(publication.settings),
    ]
    return Exhibit("definitions", _("Definitions"), "", (_("Term"), _("Meaning")), rows)


def _grades(settings: ReportSettings) -> list[list[str]]:
    caution, unreliable = Number.share(settings.caution_cv), Number.share(settings.unreliable_cv)
    low = Number.share(settings.low_rate, 0 if round(settings.low_rate * 100, 6) % 1 == 0 else 1)
    rows = [
        [
            _("CV"),
            _(
                "The coefficient of variation: the root mean squared error as a share of the "
                "estimate. With the same margin of error, a high rate has a smaller CV than a low "
                "one, so judge a rate by its margin."
            ),
        ],
        [_("Reliable"), _("A CV of at most {limit}.", limit=caution)],
        [_("Caution"), _("A CV above {low} and at most {high}.", low=caution, high=unreliable)],
        [_("Unreliable"), _("A CV above {limit}, or no error.", limit=unreliable)],
    ]
    if settings.low_rate > 0:
        text = _(
            "A small rate has a large CV even when it is known closely. A rate under {low} is "
            "therefore graded on its error as a share of {low}.",
            low=low,
        )
        rows.append([_("Low rates"), text])
    return rows


def _meaning(indicator: Indicator) -> str | None:
    if indicator.counts_the_poor and wording().names.outcome:
        return _("The share of {people} affected by {poverty}.")
    meaning = INDICATORS.get(indicator.kind) or INDICATORS.get(indicator.key)
    return meaning and _(meaning)
