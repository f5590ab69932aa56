"""The kinds of layer. To add one, write a module here that defines `KIND`, and name it below."""

KINDS = (
    "raster",
    "classes",
    "series",
    "footprints",
    "slope",
    "ndvi",
    "distance",
    "agglomeration",
    "texture",
    "table",
    "points",
)
