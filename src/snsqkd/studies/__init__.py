"""Questions about many runs, a folder each."""
