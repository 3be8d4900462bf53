"""What to add to a system: further components, and further tests."""
