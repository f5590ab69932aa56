"""The statistics. Arrays in, frozen dataclasses out."""
