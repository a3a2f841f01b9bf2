"""Who runs a sweep's backtests: this process, others on this machine, or a Dask cluster."""
