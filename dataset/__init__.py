"""From a round's tables and map to the estimators' arrays. Nothing here needs Prefect."""
