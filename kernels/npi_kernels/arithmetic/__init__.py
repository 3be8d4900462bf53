"""Vector lanes, memory, extended precision and factorials. Nothing here knows of NPI."""
