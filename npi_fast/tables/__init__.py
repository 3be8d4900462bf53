"""Tables of results, apart from storage: their questions, chunks, lazy Datasets and look-ups."""
