"""Who does the heavy work: this process, the machine's other cores, or a Dask cluster."""
