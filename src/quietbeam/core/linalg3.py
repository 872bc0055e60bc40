"""Linear algebra on stacks of tiny symmetric matrices, one per location.

LAPACK spends about five times as long on a stack of 3 x 3 problems as these closed forms do.
"""

import numpy as np

from ..base.types import Array


def gram(fields: Array, weights: Array) -> Array:
    """Return ``F diag(weights) Fᵀ`` for each F in a stack of shape (n, k, m)."""
    from .linalg3_loops import gram_loop

    out = np.empty((len(fields), fields.shape[1], fields.shape[1]))
    gram_loop(_plain(fields), _plain(weights), out)
    return out


def combine(axes: Array, fields: Array) -> Array:
    """``axes @ fields`` for stacks of shape (n, j, k) and (n, k, m), with no BLAS call for each."""
    from .linalg3_loops import combine_loop

    out = np.empty((len(fields), axes.shape[1], fields.shape[2]))
    combine_loop(_plain(axes), _plain(fields), out)
    return out


def _plain(array: Array) -> Array:
    """One layout and type for every call, so that each kernel is compiled once."""
    view = np.ascontiguousarray(array, float).view()
    view.flags.writeable = False
    return view


def eigh(stack: Array) -> tuple[Array, Array]:
    """Eigenvalues, largest first, and eigenvectors, in rows, of matrices of order 1 to 3."""
    from .linalg3_loops import eigh2_loop, eigh3_loop

    stack = _plain(stack)
    if stack.shape[-1] == 1:
        return stack[:, 0].copy(), np.ones_like(stack)
    values, vectors = np.empty(stack.shape[:2]), np.empty_like(stack)
    (eigh2_loop if stack.shape[-1] == 2 else eigh3_loop)(stack, values, vectors)
    return values, vectors


def top_value(roots: Array) -> Array:
    """The largest eigenvalue of FFᵀ for each F in an array of shape (n, k, m, draws)."""
    from .linalg3_loops import draw_grams_loop

    forms = np.zeros((len(roots), roots.shape[3], roots.shape[1], roots.shape[1]))
    draw_grams_loop(np.ascontiguousarray(roots), forms)
    return largest(forms)


def largest(forms: Array) -> Array:
    """The largest eigenvalue of each matrix in the last two axes."""
    if forms.shape[-1] != 2:
        return eigh(forms.reshape(-1, *forms.shape[-2:]))[0][:, 0].reshape(forms.shape[:-2])
    a, b, d = forms[..., 0, 0], forms[..., 0, 1], forms[..., 1, 1]
    return (a + d + np.sqrt((a - d) ** 2 + 4 * b**2)) / 2
