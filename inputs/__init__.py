"""The project file and the table readers."""
