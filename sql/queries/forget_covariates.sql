DELETE FROM covariates WHERE fingerprint IN (SELECT unnest($fingerprints::VARCHAR[]));
