SELECT name, has_units, by_subarea
FROM covariates
WHERE fingerprint = $fingerprint
ORDER BY position;
