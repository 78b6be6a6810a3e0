"""Provides the Caputo derivative of samples, by the same short memory as the waves' stress."""

import math
from typing import Any

import numpy as np
from array_api_compat import array_namespace, device, is_array_api_obj

from smoskit.errors import InputError
from smoskit.typing import Array, Host

BLOCK = 128
"""So many samples are taken together, in products of matrices."""
SPACING, SLOWEST, FASTEST = 0.4, 1e-9, 40.0
"""The rates are evenly spaced in their logarithm, from one that decays by SLOWEST over all the samples to one
that decays by exp(−FASTEST) in a step. Their sum is then the kernel to about 1e-9."""


def caputo(values: Array, order: float, step: float) -> Array:
    """Returns the Caputo derivative of samples at t = 0, `step`, … along the last axis, for 0 < `order` < 1.

    It is exact for the straight lines between the samples, so its error falls as `step ** (2 - order)`.
    The cost grows in proportion to the number of samples. `values` may be of any array-API library.
    """
    for key, number, most in (("order", order, 1), ("step", step, math.inf)):
        if not isinstance(number, int | float | np.floating | np.integer) or not 0 < number < most:
            raise InputError(f"is {number!r}, but must be a number between 0 and {most}, both excluded.", key)
    values = values if is_array_api_obj(values) else np.asarray(values)
    xp: Any = array_namespace(values)
    if not values.ndim or not values.shape[-1] or not xp.isdtype(values.dtype, "numeric"):
        raise InputError("should hold numbers, with one sample or more along its last axis.", "values")
    if xp.isdtype(values.dtype, "integral"):
        values = xp.astype(values, xp.asarray(0.0, device=device(values)).dtype)
    if _is_known_to_have_gaps(xp, values):
        raise InputError("must be finite, as each sample enters all later ones. Fill the gaps.", "values")
    recent, into, decay, out_of = (
        xp.asarray(matrix, dtype=values.dtype, device=device(values))
        for matrix in _matrices(float(order), values.shape[-1])
    )
    changes = (values[..., 1:] - values[..., :-1]) * float(step) ** -float(order)
    parts = [xp.zeros_like(values[..., :1])]
    memory = parts[0] * decay
    for start in range(0, changes.shape[-1], BLOCK):
        count = min(BLOCK, changes.shape[-1] - start)
        block = changes[..., start : start + count]
        parts.append(block @ recent[:count, :count] + memory @ out_of[:, :count])
        memory = memory * decay + block @ into[:count, :]
    return xp.concat(parts, axis=-1)


def _is_known_to_have_gaps(xp: Any, values: Array) -> bool:
    """Says whether an array is known to hold NaN or infinity.

    An array that is being traced, as by `jax.jit`, has no values yet. Its gaps show as NaN later.
    """
    finite = xp.all(xp.isfinite(values))
    try:
        return not finite
    except (TypeError, RuntimeError):  # those of JAX and of PyTorch
        return False


def _matrices(order: float, samples: int) -> tuple[Host, Host, Host, Host]:
    """Returns the matrices of a block for a step of 1. They lead from its changes to its result, and to the
    memory at its end; then from the memory at its start to that at its end, and to its result.

    The kernel is t^(−α)/Γ(1 − α) = (sin πα/π) ∫ s^(α−1) exp(−st) ds. All slower rates count as rate 0.
    """
    rates = np.exp(np.arange(math.log(SLOWEST / samples), math.log(FASTEST), SPACING))
    weights = math.sin(math.pi * order) / math.pi * SPACING * rates**order
    weights = np.append(weights[0] / math.expm1(SPACING * order), weights * -np.expm1(-rates) / rates)
    rates, lag = np.append(0.0, rates), np.arange(BLOCK)
    exact = np.diff(np.arange(BLOCK + 1.0) ** (1 - order)) / math.gamma(2 - order)
    return (
        np.triu(exact[np.abs(lag - lag[:, None])]),
        np.exp(-np.outer(lag[::-1], rates)),
        np.exp(-BLOCK * rates),
        weights[:, None] * np.exp(-np.outer(rates, lag + 1)),
    )
