"""Sizes past which a table is refused. Each is well above what an office's files reach."""

MOST_PROJECT_BYTES = 2**20

# Stata/SE's own limit on variables. Only the columns that a project names are kept.
MOST_COLUMNS = 32_767
MOST_LINE_BYTES = 2**23

MOST_UNPACKED_BYTES = 32 * 2**30
# Real tables shrink 5 to 50 times. Small files are exempt, since padding shrinks far more.
MOST_EXPANSION = 250
EXPANSION_EXEMPT_BYTES = 2**28

# A worksheet is held whole, from its first used cell to its last.
MOST_SHEET_CELLS = 30_000_000
MOST_WORKBOOK_BYTES = 2 * 2**30

MOST_CATEGORIES = 200
MOST_COVARIATES = 2_000
# Rows times columns, of the columns read and again once categories are spread into 0/1 columns.
MOST_CELLS = 2_000_000_000
