"""Datasets out: exports, keys and ensembles."""
