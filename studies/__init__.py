"""Questions that need both nature and analysis: runs, trials, searches and datasets."""
