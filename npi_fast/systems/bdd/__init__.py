"""One engine for structures: formula, modules, decision diagram, and a program for the kernels."""
