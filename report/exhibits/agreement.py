"""Whether the models agree with each other, and with the survey within its sampling error."""

import numpy as np
from scipy import stats

from povertymap.estimators.mse.intervals import Z95
from povertymap.report.exhibits.exhibit import Cell, Exhibit, Number
from povertymap.report.exhibits.precision import Method, survey_error
from povertymap.report.indicators import Indicator
from povertymap.report.publication import Publication
from povertymap.report.wording.messages import _

NOMINAL, SIGNIFICANT = 0.95, 0.01


def agreement(
    publication: Publication, indicator: Indicator, compared: list[Method]
) -> Exhibit | None:
    """The correlation and mean difference of each other method with the first, over areas."""
    published, rows = compared[0], list[list[Cell]]()
    for other in compared[1:]:
        both = np.isfinite(published.estimate + other.estimate)
        if not both.any():
            continue
        ours, theirs = published.estimate[both], other.estimate[both]
        varied = both.sum() > 2 and np.ptp(ours) > 0 and np.ptp(theirs) > 0
        correlation = Number(np.corrcoef(ours, theirs)[0, 1] if varied else None, 2)
        difference = indicator.difference(float(np.mean(theirs - ours)), signed=True)
        rows.append([other.label, Number(both.sum()), correlation, difference])
    if not rows:
        return None
    reading = _("Methods should broadly agree, although the survey alone is noisy.")
    if publication.result.projected:
        reading += " " + _("The survey describes its own round, not the time of the projection.")
    caption = _(
        "Each dot is {an_area}. A cloud that bends away from the diagonal suggests that a model "
        "is biased."
    )
    header = (_("Compared with"), _("{Areas}"), _("Correlation"), _("Mean difference"))
    title = _("The estimates beside other methods")
    return Exhibit("agreement", title, reading, header, rows, caption=caption)


def interval_check(
    publication: Publication, indicator: Indicator, compared: list[Method]
) -> Exhibit | None:
    """The coverage diagnostic of Brown et al. (2001), with the survey's variances smoothed."""
    result = publication.shown
    if publication.method == "direct" or result.projected:
        return None
    values = result.indicators[indicator.key].levels["area"]
    noise = survey_error(result, indicator.key) ** 2
    rows, warnings = list[list[Cell]](), []
    for method in compared:
        used = method.known & np.isfinite(values.direct + noise)
        if method.key == "direct" or not used.any():
            continue
        allowed = Z95 * np.sqrt(method.error**2 + noise)
        agree = np.abs(method.estimate - values.direct)[used] <= allowed[used]
        rows.append(
            [method.label, Number(used.sum()), Number(agree.sum()), Number.share(agree.mean(), 0)]
        )
        too_few = stats.binom.cdf(agree.sum(), used.sum(), NOMINAL) < SIGNIFICANT
        if too_few and method.key == "published":
            warnings.append(
                _(
                    "The survey contradicts these estimates more often than chance allows, so "
                    "they are biased or their intervals too narrow. Check the round's `cluster` "
                    'column, and try another `transform` or `effects = "two_fold"`.'
                )
            )
    if not rows:
        return None
    reading = _(
        "{An_area} agrees with the survey when their difference is within what the model's error "
        "and the survey's sampling error allow together. At least 95% of {areas} should. The "
        "model has seen the same sample, so passing is weaker evidence than failing."
    )
    header = (_("Method"), _("{Areas}"), _("Agree"), _("Share"))
    return Exhibit("intervals", _("Intervals against the survey"), reading, header, rows, warnings)
