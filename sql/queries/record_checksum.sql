INSERT OR REPLACE INTO files VALUES ($path, $bytes, $modified_ns, $changed_ns, $sha256);
