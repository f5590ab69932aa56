"""The pipeline's common sentences and labels, word for word as it writes them.

`{names}` stands for quoted names, `{file}` for a file's name, `{key}` for one word and `{text}`
for anything. Any other placeholder that is not a term stands for a number.
"""

from povertymap.report.wording.language import N_

SENTENCES = (
    N_("Projection: the survey round's model applied to newer imagery."),
    N_("It is no measurement."),
    N_("Its intervals allow for ordinary drift since the survey, but not for a crisis or a boom."),
    N_("Survey round: {key}."),
    N_("Newer imagery: {text}."),
    N_("percentile {n} of {welfare}"),
    N_("{n} of median {welfare}"),
    N_("the column {text}"),
    N_(
        "{n} of households are linked to the map; the least allowed is {limit} "
        "(checks.min_linked_share)."
    ),
    N_(
        "{n} of the table's figures are linked to the map; the least allowed is {limit} "
        "(checks.min_linked_share)."
    ),
    N_(
        "At the thinnest, layer {names} covers {n} of the country; the least allowed is {limit} "
        "(checks.min_coverage)."
    ),
    N_(
        "Layer {names} covers {n} of the country; the least allowed is {limit} "
        "(checks.min_coverage)."
    ),
    N_(
        "The values changed in size or spread most in layer {names} by a factor of {n}; the most "
        "allowed is {limit} (checks.max_drift)."
    ),
    N_("Has the sensor or the unit changed?"),
    N_("The fit converged."),
    N_("The fit did not converge (checks.require_convergence)."),
    N_(
        "Benchmarking moved the {regions}' {key} by {n} on average; the most allowed is {limit} "
        "(checks.max_benchmark_adjustment)."
    ),
    N_(
        "The largest move is {n} errors: the {key} of {area} {names}, from {before} to {after}; "
        "the most allowed is {limit} (checks.max_jump)."
    ),
    N_(
        "The largest move is {n} errors: the {key} of {region} {names}, from {before} to {after}; "
        "the most allowed is {limit} (checks.max_jump)."
    ),
    N_("No estimate moved."),
    N_("Does not apply."),
    N_("There are no layers."),
    N_("There is no earlier imagery to compare with."),
    N_("Direct estimates fit no model."),
    N_("The estimates are not benchmarked."),
    N_("This is the round's first release."),
    N_("The settings were changed since release {key}."),
    N_("{names} was missing in {n} {subareas} and was filled: {count} from neighbours."),
    N_("{Areas} whose sample is a single cluster or household: {n} ({names})."),
    N_("Their direct estimates have no standard error."),
    N_("Strata with a single cluster: {n}."),
    N_(
        "Each such cluster is measured against the mean of the place being estimated, which "
        "overstates direct standard errors a little."
    ),
    N_("No `cluster` is given, so direct standard errors take households as independent."),
    N_("With model.bootstrap = {n}, errors are rough."),
    N_("With model.bootstrap = {n}, errors are missing wherever they need replicates."),
    N_("Only {n} {areas} are sampled: the model's errors are rough."),
    N_("Left out as collinear with other covariates in the sample: {names}."),
    N_("Left out as constant in the sample: {names}."),
    N_("constant in the sample"),
    N_("collinear with other covariates in the sample"),
    N_("collinear with another covariate in the sample"),
    N_(
        "{n} of {total} households fall just outside every {subarea}, and were linked to the "
        "nearest."
    ),
    N_(
        "{n} of {total} households fall just outside their stated {area} or {region}, and were "
        "linked inside it."
    ),
    N_("{n} of {total} households have no coordinates."),
    N_("{n} of {total} households are at (0, 0), which stands for no coordinates."),
    N_("They still count in their stated {area} or {region}."),
    N_("{file}: {n} invalid polygons were repaired ({names})."),
    N_("{file}: {names} overlap other polygons."),
    N_("Pixels there count in both, and buildings and points in the first."),
    N_("{file} has no row for {n} {subareas}, taken as empty: {names}."),
    N_("{n} grid cells are kept, and {count} with no people dropped."),
    N_("The {poverty} line at percentile {n} of the survey is {value}."),
    N_("Errors treat it as fixed."),
    N_("{n} of {total} direct estimates of {key} are 0 or 1 or rest on one cluster."),
    N_("The Fay-Herriot model gives them smoothed variances."),
    N_("{Subarea} estimates are weak."),
    N_("The median error of {key} is {n} times that of {an_area}."),
    N_("They have no errors with this method and these replicates."),
    N_("Where a {subarea} has no surveyed household, its figure rests on the model."),
    N_("Use them for patterns, not to rank or fund single places."),
    N_("Groups have only indicators that add up over people, not {names}."),
    N_("The grouping {names} divides {areas}."),
    N_(
        "model.method = {names} has no estimates for parts of {an_area}, so it has only the "
        "survey's own figures."
    ),
    N_(
        "model.method = {names} draws no replicates of {subareas}, so its estimates have no errors."
    ),
    N_("A household model gives both."),
    N_(
        "By {names}, the survey's own {key} differs from the model's by more than their errors "
        "allow, most of all in {text}."
    ),
    N_("Prefer the column `direct` there, or add {names} to the covariates."),
    N_(
        "The column {text} is blank for {n} {subareas}, whose {count} people are in none of its "
        "groups: {names}."
    ),
    N_(
        "There are no ranks and no targeting.csv: model.method = {names} has no model to draw "
        "joint replicates from."
    ),
    N_("There are no ranks and no targeting.csv: model.bootstrap = 0 draws no replicates."),
    N_("No sample in the {regions} {names}."),
    N_("Their estimates come from covariates alone and are not benchmarked."),
    N_("Not benchmarked, since they do not add up over people: {names}."),
    N_(
        "The sample is too thin to benchmark to in the {regions} {names}: under {n} clusters or "
        "{count} households."
    ),
    N_(
        "Their direct estimates are shrunk towards the model's, so the published figures differ "
        "from the survey's own."
    ),
    N_("The sample has no poor household, or only poor ones, in the {regions} {names} ({key})."),
    N_(
        "That does not show a rate of exactly 0 or 1, so their {poverty} measures are the "
        "model's, not benchmarked."
    ),
    N_("{file}: {n} households could not be placed."),
    N_("Of these, {n} enter the model with their {area}'s mean covariates."),
    N_("Of these, {n} count only in their {region}'s direct estimate."),
    N_("Of these, {n} have no {region} either and were left out."),
    N_("The {poverty} line at {n} of the median of the survey is {value}."),
    N_("No change is published, since without a `period` no round comes before this one."),
    N_("other {subarea} covariates ({n}, shrunk)"),
    N_("other {area} covariates ({n}, shrunk)"),
    N_("other {region} covariates ({n}, shrunk)"),
    N_("other household covariates ({n}, shrunk)"),
    N_("spatial surface ({n}, shrunk)"),
    N_("(Intercept)"),
    N_("collinear with other chosen covariates"),
    N_("No change since round {text} is published."),
    N_("No change since round {text} is published for {names}."),
    N_("The rounds are not comparable."),
    N_("The rounds are not comparable: their poverty lines differ."),
    N_("The welfare measure was {names}, and is now {text}."),
    N_("If both mean the same, set comparable = true in [rounds.{text}]."),
    N_("{n} clusters of round {text} are in this round too."),
    N_("{n} households of round {text} are in this round too."),
    N_("The {areas}' {names} borrow strength from round {text}."),
    N_("The projection believes {n} of the change that the newer imagery implies."),
    N_("projection.weight sets that share."),
    N_("That share is cautious, since no earlier round tests it."),
    N_(
        "Between the last two rounds, welfare followed {n} of such change, with a standard error "
        "of {error}."
    ),
    N_("Its intervals allow for {n} years of the drift that the last two rounds showed."),
    N_("Its intervals allow for {n} years of the drift that projection.drift assumes."),
    N_("It is anchored to the {names} in projection.anchor."),
    N_("The newer imagery of {names} was not used, since one year's weather does not last."),
    N_("projection.hold lists the layers that stay."),
)
LABELS = (
    N_("assets"),
    N_("benchmark"),
    N_("boundaries"),
    N_("categories"),
    N_("census"),
    N_("change"),
    N_("convergence"),
    N_("covariates"),
    N_("design"),
    N_("encoding"),
    N_("fills"),
    N_("groups"),
    N_("neighbours"),
    N_("comparison"),
    N_("households"),
    N_("indicators"),
    N_("join"),
    N_("layers"),
    N_("linking"),
    N_("model"),
    N_("places"),
    N_("population"),
    N_("project"),
    N_("projection"),
    N_("sample"),
    N_("sources"),
    N_("outage"),
    N_("table"),
    N_("targeting"),
    N_("transform"),
    N_("weights"),
    N_("linked"),
    N_("coverage"),
    N_("drift"),
    N_("jump"),
    N_("poverty line"),
    N_("Created"),
    N_("Imagery"),
    N_("Not stated"),
    N_("Version"),
    N_("Published anyway"),
    N_("A person chose to publish this in spite of a failed check."),
)
