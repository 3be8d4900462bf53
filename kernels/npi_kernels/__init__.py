"""Serial Numba kernels behind npi_fast. Private: numbers and arrays in, numbers and arrays out."""
