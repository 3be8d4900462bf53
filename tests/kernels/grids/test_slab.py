import platform
import re

import numpy as np
import pytest

import npi_fast as npi
from npi_kernels.grids.quantity import GridQuantity
from npi_kernels.grids.windows import ConsecutiveAxis, slab_grid
from npi_kernels.grids.workspace import BLOCK, MAX_COLUMNS, MAX_ROWS, WORKSPACE_SIZE
from tests.support import assert_close, run_python


@pytest.mark.slow
@pytest.mark.skipif(
    platform.machine() not in ("x86_64", "aarch64", "arm64"), reason="unknown mnemonics"
)
def test_the_grid_kernel_holds_vector_instructions(tmp_path):
    code = """
        import numba
        from npi_kernels.grids.slab import OutputRows, _Block, _Walk, _walk_block
        from npi_kernels.grids.workspace import WORKSPACE_LAYOUT
        from npi_kernels.arithmetic.buffers import _with_pointers
        walk, block, layout = map(
            numba.typeof, (_Walk(0.0, *[True] * 4), _Block(0, 0, 0, True), WORKSPACE_LAYOUT)
        )
        pointer = numba.types.CPointer(numba.float64)
        rows = numba.types.NamedTuple([pointer, numba.int64], OutputRows)
        signature = (numba.int64, walk, block, rows, _with_pointers(layout))
        _walk_block.compile(signature)
        print(_walk_block.inspect_asm(signature))
    """
    assembly = run_python(code)
    for operation in ("mul", "add"):
        assert re.search(rf"{operation}pd\s|f{operation}(\.2d|\s+v\d+\.2d)", assembly)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("m", [MAX_COLUMNS, 10**6])
def test_the_largest_window_with_both_leads_fits_its_workspace(m, log):
    n, first_k = MAX_ROWS + 2 * BLOCK - 2, (m - MAX_COLUMNS) // 2 + 1
    out, memory = np.empty((1, MAX_ROWS, 1, MAX_COLUMNS)), np.full(WORKSPACE_SIZE + 200, np.nan)
    axes = (
        np.array([n]),
        ConsecutiveAxis(BLOCK, False),
        np.array([m]),
        ConsecutiveAxis(first_k, False),
    )
    slab_grid(*axes, GridQuantity(False, False, log), out, memory[100:-100])
    s, k = np.ogrid[BLOCK : BLOCK + MAX_ROWS, first_k : first_k + MAX_COLUMNS]
    assert_close(out[0, :, 0], npi.lower(n, s, m, k, log=log))
    assert np.isnan(np.r_[memory[:100], memory[-100:]]).all()
