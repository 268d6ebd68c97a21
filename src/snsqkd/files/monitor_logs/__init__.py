"""Power monitors' logs, read into drift traces."""
