DELETE FROM files WHERE path IN (SELECT unnest($paths::VARCHAR[]));
