SELECT count(*) > 0 FROM layers WHERE fingerprint = $fingerprint;
