"""What a sheet's headings mean, and which of its rows hold data."""
