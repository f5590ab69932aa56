"""Sizes past which an input is refused at once, rather than left to exhaust the machine."""

MOST_GRID_CELLS = 2_000_000
MOST_PIXELS = 200_000_000_000  # under the sub-areas' bounding boxes; Brazil at 10 m is 85 billion
MOST_PIXELS_AT_ONCE = 150_000_000  # in one stored block of a file, or one window
MOST_VALUES_FOR_QUANTILES = 40_000_000  # distinct values of sub-areas that are still being read
MOST_DECOMPRESSED_BYTES = 4_000_000_000  # of a file that cannot be streamed
MOST_LINE_BYTES = 16_000_000  # of a streamed text file
MOST_BUILDINGS = 200_000_000
MOST_CLASSES = 256
MOST_BANDS = 250  # that each become columns; a series can have more
