"""Which types to test further, and how often."""
