"""The words of a release: its language, its number format and the names that the user chose."""
