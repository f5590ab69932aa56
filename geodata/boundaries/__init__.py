"""The map: its polygons, levels and sub-areas."""
