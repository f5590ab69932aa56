DELETE FROM layers WHERE fingerprint IN (SELECT unnest($fingerprints::VARCHAR[]));
