"""What every layer uses: checks of arguments, result types and progress. None of it loads NumPy."""
