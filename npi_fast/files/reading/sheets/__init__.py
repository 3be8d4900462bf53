"""The one reader of every kind of sheet: its headings, its columns, and which rows hold data."""
