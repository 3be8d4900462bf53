"""Reading the nodes of a binary DDDMP file, the format in which the oxidd library exports a BDD.

A node is a byte of codes, and up to three numbers: its variable, and the two nodes that follow it.
Nodes count from 1, which is "always". Only the second link may be complemented.
"""

from typing import Annotated

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from npi_kernels.compiling import helper, kernel
from npi_kernels.systems.layout import ELSE, LEVEL, THEN, LinksOut

Bytes = Annotated[NDArray[np.uint8], types.Array(types.uint8, 1, "C", readonly=True)]

# A code: the terminal; a number follows; a distance follows; a distance of 1.
_TERMINAL, _ABSOLUTE, _RELATIVE, _NEXT = range(4)
_ESCAPED = (0x00, 0x0A, 0x0D, 0x1A)  # each is written as 0 and its place here


@helper
def _byte(data: Bytes, at: int) -> tuple[int, int]:
    """The byte at an offset, with any escape undone; and the offset after it."""
    if data[at]:
        return int(np.int64(data[at])), at + 1
    return _ESCAPED[data[at + 1] & 3], at + 2


@helper
def _number(data: Bytes, at: int, code: int) -> tuple[int, int]:
    """The variable-length integer at an offset (1 if `code` implies it), and the next offset."""
    if code in (_TERMINAL, _NEXT):
        return 1, at
    number, byte = 0, 1
    while byte & 1:
        byte, at = _byte(data, at)
        number = number << 7 | byte >> 1  # highest 7 bits first; the low bit says that more follow
    return number, at


@kernel
def read_nodes(data: Bytes, variables: int, nodes: LinksOut) -> int:
    """Decode a DDDMP file's nodes into `nodes`, and return the number of bytes read.

    Node 0 is the false terminal, and a node's level counts only the variables that the BDD uses.
    """
    _, at = _byte(data, int(np.int64(0)))
    nodes[0, LEVEL] = variables
    for node in range(1, len(nodes)):
        codes, at = _byte(data, at)
        variable, at = _number(data, at, codes >> 5 & 3)
        below = variables
        links = (THEN, codes >> 3 & 3, 0), (ELSE, codes & 3, codes >> 2 & 1)
        for column, code, complemented in links:
            number, at = _number(data, at, code)
            target = node - number if code >= _RELATIVE else number - 1
            nodes[node, column] = 2 * target + (complemented ^ (target == 0))
            below = min(below, nodes[target, LEVEL])
        nodes[node, LEVEL] = variable if codes >> 5 & 3 == _ABSOLUTE else below - variable
    return at
