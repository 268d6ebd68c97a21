"""From a file, a name or a dictionary to a checked scenario, and back."""
