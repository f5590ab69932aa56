"""Finding, fetching and caching geodata files."""
