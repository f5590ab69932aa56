SELECT fingerprint, name, period, ingested_at FROM layers ORDER BY name, ingested_at;
