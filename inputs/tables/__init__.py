"""Reading a table's columns, whatever its format."""
