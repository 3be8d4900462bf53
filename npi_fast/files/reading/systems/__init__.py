"""System files, survival signatures, and sheets of test records."""
