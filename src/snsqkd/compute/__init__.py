"""How work runs: compiled kernels, random streams, threads and Dask, and checkpoints."""
