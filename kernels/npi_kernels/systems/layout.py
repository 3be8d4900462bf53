"""How a program for a decision diagram is laid out.

Values come in pairs, the chance of an event and that of its contrary, at the rows of a literal and
of that literal with its lowest bit flipped. Pair 0 is "never". Then come a pair for each draw from
an urn, one for each rule, one for each module, and those of the nodes.

A stage is a run of modules that is evaluated once for each point of a grid of rules, which may be
one point of no rules. Those are its steps, and the mean over them is the pair of its last module.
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
TEST, IF_SO, IF_NOT, OWN = range(4)
LEVEL = OWN
# For importance, what follows a forced outcome, which draws nothing from the urn.
FORCED_SO, FORCED_NOT = range(4, 6)
TYPE, WORKED, FAILED = range(3)  # a draw: of which type, and after which outcomes
# A module: its nodes, its root's literal, its levels, and the level at which it is tested.
FIRST_NODE, END_NODE, ROOT, FIRST_LEVEL, END_LEVEL, OUTER_LEVEL = range(6)
# A stage, which ends where the next row begins.
FIRST_MODULE, FIRST_RULE, FIRST_STEP = range(3)
POINT_FAILS, POINT_WORKS, POINT_WEIGHT = range(3)  # the rows of each point of a rule
POINT_ROWS = 3
