SELECT coverage, subareas, notes FROM layers WHERE fingerprint = $fingerprint;
