"""What a link is: checked settings, drift patterns, and the files that hold them."""
