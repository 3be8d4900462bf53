"""The layout of the arrays that hold a BDD in the form that the kernels evaluate.

An event's probability and its complement's lie in rows 2i and 2i + 1, whose numbers are "literals".
Event 0 is "never". Then come one for each draw (a component's failure, given earlier outcomes of
its type), each type's Gauss quadrature, each module (an independent sub-BDD), and each node.

A stage is a run of modules that is evaluated once for each point of the product of its quadratures,
or once if it has none. Those are its steps; their weighted mean is its last module's probability.
"""

from typing import Annotated

import numpy as np
from numba.core import types
from numpy.typing import NDArray

Links = Annotated[NDArray[np.int32], types.Array(types.int32, 2, "C", readonly=True)]
LinksOut = Annotated[NDArray[np.int32], types.Array(types.int32, 2, "C")]
NumbersOut = Annotated[NDArray[np.int32], types.Array(types.int32, 1, "C")]
WholeRows = Annotated[NDArray[np.int64], types.Array(types.int64, 2, "C", readonly=True)]
WholeRowsOut = Annotated[NDArray[np.int64], types.Array(types.int64, 2, "C")]
Rows = Annotated[NDArray[np.float64], types.Array(types.float64, 2, "C", readonly=True)]

# A node: what it tests, what follows if that occurs and if not, and its own literal or its level.
TEST, THEN, ELSE, OWN = range(4)
LEVEL = OWN
# For cofactors: what follows if the variable is fixed, and so draws nothing from its urn.
COFACTOR_THEN, COFACTOR_ELSE = range(4, 6)
TYPE, WORKED, FAILED = range(3)  # a draw: of which type, and after which outcomes
# A module: its nodes, its root's literal, its levels, and the level at which it is tested.
FIRST_NODE, END_NODE, ROOT, FIRST_LEVEL, END_LEVEL, OUTER_LEVEL = range(6)
# A stage: its first module, Gauss quadrature and step. It ends where the next row begins.
FIRST_MODULE, FIRST_GAUSS, FIRST_STEP = range(3)
POINT_FAILS, POINT_WORKS, POINT_WEIGHT = range(3)  # the rows of each quadrature point
POINT_ROWS = 3
