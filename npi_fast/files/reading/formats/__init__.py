"""Text, xlsx and Parquet, each opened as rows of cells."""
