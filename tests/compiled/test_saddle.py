"""The saddle systems against NumPy's solve, at sizes on both sides of every tile and chunk."""

import subprocess
import sys

import numba
import numpy as np
import pytest

from fbdev.compiled import saddle
from fbdev.compiled.saddle import CHUNK, COMPLIANCE, DIAGONAL, B, F


@numba.njit
def solved(weight, H, rows, diagonal, compliance, f, b):
    system = saddle.new_saddle(len(f), len(b), weight != 0)
    system.factor.fill(np.nan)  # Nothing may depend on what the memory held.
    system.schur.fill(np.nan)
    for j in range(len(b)):
        system.short[COMPLIANCE, j], system.short[B, j] = compliance[j], b[j]
    for i in range(len(f)):
        system.long[DIAGONAL, i], system.long[F, i] = diagonal[i], f[i]
        for j in range(len(b)):
            system.rows[j, i] = rows[j, i]
    if saddle.factorise(system, weight, H):
        saddle.solve(system)
    return system.long[F], system.short[B]


@pytest.mark.parametrize("weight", [0.0, 2.0])
def test_what_is_left_of_the_system_is_solved(weight):
    rng = np.random.default_rng(0)
    for size in [*range(1, 20), 33, CHUNK, CHUNK + 1, 3 * CHUNK + 5]:
        for count, share in [(1, 1), (3, 0), (4, 0.5), (8, 1), (9, 1), (17, 1), (35, 0.8)]:
            root, rows = rng.normal(size=(size, size)), rng.normal(size=(count, size))
            H, kept = root @ root.T, np.append(rng.random(size) < share, rng.random(count) < 0.9)
            extra, given = rng.uniform(0.1, 2, size + count), rng.normal(size=size + count)
            matrix = np.block([[weight * H, rows.T], [rows, np.zeros((count, count))]])
            matrix += np.diag(np.append(extra[:size], -extra[size:]))
            expected = np.zeros(size + count)
            expected[kept] = np.linalg.solve(matrix[np.ix_(kept, kept)], given[kept])
            extra[~kept], given[~kept] = np.inf, np.nan
            found = solved(weight, H, rows, *np.split(extra, [size]), *np.split(given, [size]))
            np.testing.assert_allclose(np.concatenate(found), expected, atol=1e-9)


def test_so_it_is_with_the_tiles_of_the_other_kind_of_processor():
    script = (
        "import pytest; from fbdev.compiled import tiles; _, own = tiles.processor();"
        "tiles.processor = lambda: ('', '' if '+avx512f' in own else '+avx512f');"
        f"raise SystemExit(pytest.main([{__file__!r}, '-k', 'what_is_left']))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
