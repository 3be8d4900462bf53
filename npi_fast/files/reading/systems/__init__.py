"""System files and survival signatures."""
