"""What a table is: its question, axes and chunks, its lazy Dataset, and its rows."""
