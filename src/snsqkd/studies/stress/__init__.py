"""The worst drift and attack for each bound."""
