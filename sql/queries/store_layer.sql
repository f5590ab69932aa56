DELETE FROM covariates WHERE fingerprint = (SELECT fingerprint FROM given_layer);
INSERT OR REPLACE INTO layers BY NAME FROM given_layer;
INSERT INTO covariates BY NAME FROM given_columns CROSS JOIN (SELECT fingerprint FROM given_layer);
