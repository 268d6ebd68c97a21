"""A lab's records in: its counts and its logs."""
