"""What a release shows: table, page, maps and workbook."""
