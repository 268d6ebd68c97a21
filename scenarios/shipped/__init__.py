"""The gallery of named scenarios."""
