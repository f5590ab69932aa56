"""The tables of a release besides the estimates."""
