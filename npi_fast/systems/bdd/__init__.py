"""Binary decision diagrams (BDDs) of fault trees and networks.

A structure is written as a formula, split into modules, given a variable ordering, and built as a
BDD. The compiler turns that into a program, which is what the kernels evaluate.
"""
