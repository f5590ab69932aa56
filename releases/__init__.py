"""The output folder: planning, checking and storing releases. Nothing here needs Prefect."""
