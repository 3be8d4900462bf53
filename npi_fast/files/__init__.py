"""Users' files. Reading and writing share only what a cell and a sheet are."""
