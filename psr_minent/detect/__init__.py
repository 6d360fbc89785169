"""Find the pulse, screen out interference around it, and give every status."""
