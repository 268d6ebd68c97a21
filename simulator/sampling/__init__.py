"""Draws of whole counts: plain, frozen for stored files, tilted towards a failure, or their expected values."""
