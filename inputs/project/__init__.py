"""The project file and its sections."""
