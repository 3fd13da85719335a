"""Standard normal float32 draws from many streams: Marsaglia and Tsang's ziggurat on SFC64.

They equal those of NumPy's `Generator(SFC64(seed)).standard_normal(dtype=float32)`, on which seeded
episodes rest. NumPy takes three times as long, which is most of the time of a simulation.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from drsim.threads import compiled, count_chunks, side_by_side

# Where the tail begins, for 256 layers of equal area.
_TAIL = 3.6541528853610088
_NS_PER_DRAW = 3
_exactly = partial(compiled, fastmath=False)


def _layers() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By layer: the 23-bit draw below which a point is inside, its scale, and the density."""
    edge = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * edge + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    x = [_TAIL]
    while len(x) < 255:
        x.insert(0, math.sqrt(-2 * math.log(area / x[0] + math.exp(-(x[0] ** 2) / 2))))
    outer, inner = np.array([area / edge, *x]), np.array([_TAIL, 0, *x[:-1]])
    density = np.exp(-(np.array([0, *x]) ** 2) / 2)
    inside = np.rint(inner / outer * 2**23).astype(np.uint32)
    return inside, (outer / 2**23).astype(np.float32), density.astype(np.float32)


_INSIDE, _SCALE, _DENSITY = _layers()
_SIGNED_SCALE = np.r_[_SCALE, -_SCALE]


def seeded(seeds: Sequence[int], salt: bytes) -> np.ndarray:
    """(streams, 6): the four words of `SFC64([seed, *salt])`, and any half of a word left over."""
    streams = np.zeros((len(seeds), 6), np.uint64)
    for stream, seed in zip(streams, map(int, seeds), strict=True):
        stream[:4] = _first_words(seed, salt)
    return streams


@lru_cache(1024)
def _first_words(seed: int, salt: bytes) -> np.ndarray:
    # NumPy would cut the numbers into the same words, but slowly.
    words = [(seed >> bit) & 0xFFFFFFFF for bit in range(0, seed.bit_length() or 1, 32)]
    entropy = np.array([*words, *salt], np.uint32) if seed >= 0 else seed
    return np.random.SFC64(entropy).state["state"]["state"]


def fill(streams: np.ndarray, out: np.ndarray, first: int, counts: np.ndarray) -> None:
    """Put the next `counts[i]` draws of stream i into `out[i]`, from the place `first` on."""
    chunks = count_chunks(len(streams), _NS_PER_DRAW * counts.item(0), 400_000)
    if chunks == 1:
        _fill(streams, out, first, counts)
        return
    edges = [len(streams) * chunk // chunks for chunk in range(chunks + 1)]
    parts = [slice(*edges[chunk : chunk + 2]) for chunk in range(chunks)]
    side_by_side(_fill, [(streams[rows], out[rows], first, counts[rows]) for rows in parts])


@_exactly
def _bits(state: tuple) -> tuple:
    a, b, c, counter, waiting, half = state
    if waiting:
        return half, (a, b, c, counter, np.uint64(0), half)
    word, one = a + b + counter, np.uint64(1)
    turned = (c << np.uint64(24)) | (c >> np.uint64(40))
    words = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), turned + word, counter + one
    return word & np.uint64(0xFFFFFFFF), (*words, one, word >> np.uint64(32))


@_exactly
def _uniform(state: tuple) -> tuple:
    bits, state = _bits(state)
    return np.float32(bits >> np.uint64(8)) * np.float32(2.0**-24), state


@_exactly
def _scaled(bits: np.uint64) -> np.float32:
    return np.float32(np.int32(bits >> np.uint64(9))) * _SIGNED_SCALE[bits & np.uint64(511)]


@_exactly
def _is_inside(bits: np.uint64) -> bool:
    return bits >> np.uint64(9) < _INSIDE[bits & np.uint64(255)]


@_exactly
def _fill(streams: np.ndarray, out: np.ndarray, first: int, counts: np.ndarray) -> None:
    for row in range(len(streams)):
        s, target, done = streams[row], out[row, first : first + counts[row]], np.uint64(0)
        state = s[0], s[1], s[2], s[3], s[4], s[5]
        while done < np.uint64(len(target)):
            # Nearly always both halves of a word fall inside their layers.
            while not state[4] and done + np.uint64(1) < np.uint64(len(target)):
                low, ahead = _bits(state)
                high, ahead = _bits(ahead)
                if not (_is_inside(low) & _is_inside(high)):
                    break
                target[done], target[done + np.uint64(1)] = _scaled(low), _scaled(high)
                state, done = ahead, done + np.uint64(2)
            if done == np.uint64(len(target)):
                break
            bits, state = _bits(state)
            layer, size = bits & np.uint64(255), bits >> np.uint64(9)
            x = _scaled(bits)
            if size >= _INSIDE[layer] and layer:
                height, state = _uniform(state)
                above, below = _DENSITY[layer - np.uint64(1)], _DENSITY[layer]
                if not (above - below) * height + below < math.exp(-0.5 * x * x):
                    continue
            elif size >= _INSIDE[layer]:
                beyond = height = np.float32(0)
                while not height + height > beyond * beyond:
                    u, state = _uniform(state)
                    v, state = _uniform(state)
                    beyond, height = -np.float32(1 / _TAIL) * np.log1p(-u), -np.log1p(-v)
                x = np.float32(_TAIL) + beyond
                x = -x if size & np.uint64(256) else x
            target[done], done = x, done + np.uint64(1)
        s[0], s[1], s[2], s[3], s[4], s[5] = state
