SELECT path, bytes, modified_ns, changed_ns, sha256 FROM files;
