"""Zonal statistics."""
