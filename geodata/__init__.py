"""Boundaries, grids, zonal statistics, footprints and texture."""
