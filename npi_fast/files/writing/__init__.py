"""Writing results in other programs' formats."""
