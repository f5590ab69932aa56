-- The analyst's copy of every release. It is written anew each time, so it needs no migrations.
CREATE TABLE releases AS FROM given_releases;
COMMENT ON TABLE releases IS 'A row for each release, and for each that a check holds back';
COMMENT ON COLUMN releases.status IS 'current, superseded, rolled back or held';
COMMENT ON COLUMN releases.is_current_estimate IS 'True for the one that LATEST_ESTIMATE names';

CREATE TABLE checks AS FROM given_checks;
COMMENT ON TABLE checks IS 'The quality checks of each release';

CREATE TABLE estimates AS FROM given_estimates;
COMMENT ON TABLE estimates IS 'The estimates.csv of every published release';

CREATE TABLE changes AS FROM given_changes;
COMMENT ON TABLE changes IS 'The changes.csv of every published release that has one';

CREATE VIEW current_estimates AS
SELECT estimates.*, kind FROM estimates JOIN releases USING (round, "release")
WHERE status = 'current';

CREATE VIEW survey_estimates AS
SELECT estimates.* FROM estimates JOIN releases USING (round, "release")
WHERE is_current_estimate;

CREATE VIEW survey_changes AS
SELECT changes.* FROM changes JOIN releases USING (round, "release")
WHERE is_current_estimate;
