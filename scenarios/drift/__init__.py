"""How a link changes during a run: the patterns, and their limits and averages over its windows."""
