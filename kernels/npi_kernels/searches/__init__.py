"""Kernels that find the tests, components or failures at which a system meets a target."""
