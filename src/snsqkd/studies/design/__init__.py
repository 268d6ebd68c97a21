"""Which settings give the most key: the optimiser, sweeps, and the paper's tables."""
