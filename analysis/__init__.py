"""Alice and Bob: announcements, pairing, bounds and key rates. Nothing here knows the truth."""
