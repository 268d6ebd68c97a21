"""What the `events` and `windows` engines share: their inputs, drift, rows and flags, and the memory of detectors."""
