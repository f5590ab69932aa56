-- How far each estimate moved between two releases, and how large that is against their errors.
-- A place or indicator that only one release has keeps a row, with no change.
SELECT
    level,
    id,
    coalesce(later.name, earlier.name) AS name,
    indicator,
    earlier.estimate AS "before",
    later.estimate AS "after",
    later.estimate - earlier.estimate AS change,
    sqrt(earlier.rmse ^ 2 + later.rmse ^ 2) AS error,
    change / nullif(error, 0) AS change_in_errors
FROM earlier
FULL JOIN later USING (level, id, indicator)
ORDER BY abs(change_in_errors) DESC NULLS LAST, abs(change) DESC NULLS LAST, level, indicator, id;
