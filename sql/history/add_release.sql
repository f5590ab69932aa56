INSERT INTO estimates BY NAME FROM given_estimates;
INSERT INTO changes BY NAME FROM given_changes;
