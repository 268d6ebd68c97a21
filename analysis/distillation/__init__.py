"""From two strings that nearly agree to a final key: error correction, its check, and privacy amplification."""
