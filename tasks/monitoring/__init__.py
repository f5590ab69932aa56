"""How the pipeline shows itself in Prefect."""
