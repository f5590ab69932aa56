"""The ways in which producers lay out their files. Each route gives the items to fetch."""
