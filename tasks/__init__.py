"""The steps: load, call a library, store, attach artifacts."""
