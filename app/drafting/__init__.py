"""Drafting a project file from a folder of downloads, with the evidence for each guess."""
