"""Monitors' logs of a power, a loss or a phase over time. `reading.read_trace` is the way in."""
