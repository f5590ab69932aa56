"""The tables and findings that the page, the workbook and Prefect share."""
