"""SIMD vectors, memory access, extended precision and factorials. Nothing here knows of NPI."""
