"""Generalized Schur decompositions of complex matrices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nwsmrs import _core
from nwsmrs.core.arrays import Complexes, Integers, Reals, as_complex, thread_count
from nwsmrs.core.errors import Status

__all__ = ["SchurForm", "qz", "sgsd"]

_LARGEST_QZ, _LARGEST_SGSD = 512, 128


@dataclass(frozen=True)
class SchurForm:
    """`matrices[r] = q @ triangles[r] @ z.conj().T`, with `q` and `z` unitary."""

    q: Complexes
    z: Complexes
    triangles: Complexes
    """What could not be removed is still below the diagonals."""
    residual: Reals
    """The norm of that part over the norm of all matrices."""
    sweeps: Integers
    status: Integers


def _square(values: ArrayLike, name: str, axes: int, largest: int) -> Complexes:
    array = as_complex(values, name)
    if array.ndim < axes or array.shape[-1] != array.shape[-2] or 0 in array.shape[-axes:]:
        kind = "a stack of square matrices" if axes == 3 else "a square matrix"
        raise ValueError(f"{name} must be {kind}, but its shape is {array.shape}")
    if array.shape[-1] > largest:
        raise ValueError(f"{name} has {array.shape[-1]} rows; the limit is {largest}")
    return array


def qz(
    a: ArrayLike, b: ArrayLike, *, threads: int | None = None
) -> tuple[Complexes, Complexes, Complexes, Complexes]:
    """`(aa, bb, q, z)` with `a = q @ aa @ z.conj().T`, as from `scipy.linalg.qz(output="complex")`.

    Leading axes are a batch, in which a pencil that fails gets NaN. A single one raises.
    """
    a, b = _square(a, "a", 2, _LARGEST_QZ), _square(b, "b", 2, _LARGEST_QZ)
    if a.shape != b.shape:
        raise ValueError(f"a and b must have one shape, not {a.shape} and {b.shape}")
    aa, bb, q, z, status = _core.qz(np.stack([a, b], axis=-3), thread_count(threads))
    if a.ndim == 2 and status:
        raise np.linalg.LinAlgError(f"a and b: {Status(int(status)).describe()}")
    return aa, bb, q, z


def sgsd(matrices: ArrayLike, *, threads: int | None = None) -> SchurForm:
    """Makes the matrices along the third axis from the end as triangular as they can be together."""
    stack = _square(matrices, "matrices", 3, _LARGEST_SGSD)
    found = _core.sgsd(stack, thread_count(threads))
    return SchurForm(**{name: values[()] for name, values in found.items()})
