"""Compare a compiled step's values and gradients with the plain step's."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from drsim.arrays import Array, Backend, is_tensor, to_numpy

# The two paths differ only in the order of sums and in the last digit of functions like exp.
_TOLERANCE = 1e-6
# Per MWh. Wholesale markets have cleared at both ends.
LOWEST_PRICE, HIGHEST_PRICE = -1000.0, 20_000.0


def extreme_prices(steps: int, rng: np.random.Generator) -> np.ndarray:
    """(steps,), in no order: 0, and every order of size from the lowest price to the highest."""
    below = -np.geomspace(1.0, -LOWEST_PRICE, max(steps // 4, 1))[::-1]
    above = np.geomspace(HIGHEST_PRICE, 1.0, max(steps - len(below) - 1, 1))
    return rng.permutation(np.r_[above, below, 0.0][:steps])


@contextmanager
def quietly_with_gradients(backend: Backend) -> Iterator[None]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if backend.device is None:
            yield
            return
        import torch

        with torch.inference_mode(False), torch.enable_grad():
            yield


def same_results(
    found: Sequence[Array], expected: Sequence[Array], inputs: Sequence[Array]
) -> bool:
    """Whether the outputs agree, and their gradients for those `inputs` that have one."""
    leaves = [leaf for leaf in inputs if is_tensor(leaf) and leaf.requires_grad]
    values = zip(found, expected, strict=True)
    slopes = zip(_gradients(found, leaves), _gradients(expected, leaves), strict=True)
    return all(agree(to_numpy(ours), to_numpy(theirs)).all() for ours, theirs in values) and all(
        # The compiled gradient is finite in some places where torch's is not.
        (agree(ours, theirs) | ~np.isfinite(theirs)).all()
        for ours, theirs in slopes
    )


def agree(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Where the two are the same but for rounding, on the scale of the largest of `theirs`."""
    ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    known = np.isfinite(theirs)
    scale = np.abs(theirs[known]).max(initial=0.0)
    with np.errstate(invalid="ignore"):
        near = np.abs(ours - theirs) <= _TOLERANCE * scale + 1e-12
    return np.where(known, near, ~np.isfinite(ours))


def _gradients(outputs: Sequence[Array], leaves: list[Array]) -> Sequence[np.ndarray]:
    """Those of one weighted sum of the outputs."""
    if not leaves:
        return []
    import torch

    rng = np.random.default_rng(0)
    total: Array = sum((one * torch.tensor(rng.uniform(1, 2, one.shape))).sum() for one in outputs)
    total = total + sum(leaf.ravel()[:0].sum() for leaf in leaves)
    return [to_numpy(one) for one in torch.autograd.grad(total, leaves, retain_graph=True)]
