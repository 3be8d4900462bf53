"""Reading and writing users' files. The two share only the cells and sheets of `sheets.py`."""
