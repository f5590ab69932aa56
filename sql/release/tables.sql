-- The analyst's copy of one release, in release format 1. Later formats only add to it.
CREATE TABLE estimates AS FROM given_estimates;
COMMENT ON TABLE estimates IS 'A row for each place and indicator, as in estimates.csv';

CREATE TABLE "release" AS
SELECT
    format::INTEGER AS format,
    project,
    round,
    "release",
    kind,
    created::TIMESTAMP AS created_utc,
    caveat::VARCHAR AS caveat,
    published_anyway
FROM given_release;
COMMENT ON TABLE "release" IS 'One row: which release this is';

CREATE TABLE inputs AS FROM given_inputs;
COMMENT ON TABLE inputs IS 'The files that the estimates were made from';

CREATE TABLE coefficients AS FROM given_coefficients;
COMMENT ON TABLE coefficients IS 'The model''s terms, on the transformed scale of welfare';
COMMENT ON COLUMN coefficients.shrunk IS 'True for the columns behind a term that pools many';

CREATE TABLE checks AS FROM given_checks;
COMMENT ON TABLE checks IS 'The quality checks that ran before publication';

CREATE TABLE notes AS FROM given_notes;
COMMENT ON TABLE notes IS 'What was unmatched, filled, dropped or repaired';
