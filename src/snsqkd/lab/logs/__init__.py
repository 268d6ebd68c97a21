"""The three parties' logs, as a lab or `export` writes them."""
