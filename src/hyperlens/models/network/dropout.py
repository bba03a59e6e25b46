"""Dropout's random draws, and its masks as a bit for each neuron and row.

The kernels draw the very numbers that `torch.rand` does on a CPU, from the Mersenne Twister of
Matsumoto and Nishimura (1998), but many at a time. So a net has the same masks by either route.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch

from hyperlens.common.arrays import Array, Float32Array, IntArray, kernel
from hyperlens.models.network.chunks import CHUNK, STRIDE

_BITS = 32
_WORDS, _TWIST = 624, 397
_DRAWN_BITS = 24  # Those of a float32.


class Draws:
    """One seed's random numbers. All of its nets share them, so none depends on its neighbours."""

    def __init__(self, seed: int, device: torch.device) -> None:
        self._seed, self._device = seed, device

    @cached_property
    def generator(self) -> torch.Generator:
        """For nets that go layer by layer. A GPU's numbers are not a CPU's."""
        source = self._device if self._device.type == "cuda" else "cpu"
        return torch.Generator(source).manual_seed(self._seed)

    @cached_property
    def twister(self) -> Array:
        """For the kernels: the generator's words, and last how many of them have been used."""
        words = np.empty(_WORDS + 1, np.uint32)
        _seed_twister(words, self._seed % 2**_BITS)
        return words


Dropout = Sequence[tuple[float, Draws]]  # Each net's rate, and its seed's draws.


class Masks(NamedTuple):
    """Which neurons of some nets are kept on which rows. It is empty without dropout."""

    bits: Array  # Shaped (masks, words, rows). A word has 32 neurons of one layer.
    of_net: IntArray  # Nets of one seed and rate share a mask.
    scales: Float32Array  # By net: what a neuron that is kept is multiplied by.
    first_words: IntArray  # By layer.

    def of_nets(self, nets: slice) -> "Masks":
        """Those of some of the nets."""
        return self._replace(of_net=self.of_net[nets], scales=self.scales[nets])


NO_MASKS = Masks(
    np.zeros((0, 0, 0), np.uint32), np.zeros(0, int), np.zeros(0, np.float32), np.zeros(0, int)
)


def draw_masks(dropout: Dropout, widths: Sequence[int], order: IntArray, at_once: int) -> Masks:
    """Draw masks for a batch's next rows, `at_once` at a time, and put the rows in this order."""
    rates: dict[Draws, list[float]] = defaultdict(list)
    for rate, draws in dict.fromkeys(dropout):
        rates[draws].append(rate)
    distinct = [(rate, draws) for draws, some in rates.items() for rate in some]
    first_words = np.cumsum([0, *(-(-width // _BITS) for width in widths)])
    bits = np.zeros((len(distinct), first_words[-1], len(order) + CHUNK), np.uint32)
    place_of = {mask: place for place, mask in enumerate(distinct)}
    for draws, some in rates.items():
        thresholds = np.ceil(np.array(some, np.float32) * 2**_DRAWN_BITS).astype(np.uint32)
        own = bits[place_of[some[0], draws] :][: len(some)]
        _draw_bits(draws.twister, thresholds, np.array(widths), first_words, order, at_once, own)
    scales = np.array([1 / (1 - rate) for rate, _ in dropout], np.float32)
    return Masks(bits, np.array([place_of[mask] for mask in dropout]), scales, first_words)


@kernel
def drop(
    masks: Masks,
    net: int,
    layer: int,
    first_row: int,
    values: Float32Array,
    out: Float32Array,
    neurons: int,
    length: int,
) -> None:
    """Multiply a layer's values in a chunk by its mask. `out` must be another array."""
    scale = masks.scales[net]
    for neuron in range(neurons):
        word, bit = masks.first_words[layer] + neuron // _BITS, np.uint32(1 << (neuron % _BITS))
        row, own = values[neuron * STRIDE :], out[neuron * STRIDE :]
        bits = masks.bits[masks.of_net[net], word, first_row:]
        for i in range(length):
            own[i] = row[i] * (scale if np.uint32(bits[i] & bit) else np.float32(0))


@kernel
def _draw_bits(
    twister: Array,
    thresholds: Array,
    widths: IntArray,
    first_words: IntArray,
    order: IntArray,
    at_once: int,
    out: Array,
) -> None:
    """Fill one seed's masks: a neuron is kept where its number reaches the mask's threshold."""
    numbers = np.empty(min(at_once, len(order)), np.uint32)
    unsorted = np.zeros((len(thresholds), first_words[-1], len(order)), np.uint32)
    for first in range(0, len(order), at_once):
        drawn = numbers[: len(order) - first]
        for layer in range(len(widths)):
            for neuron in range(widths[layer]):
                _draw(twister, drawn)
                word, bit = first_words[layer] + neuron // _BITS, np.uint32(1 << (neuron % _BITS))
                for mask in range(len(thresholds)):
                    bits, threshold = unsorted[mask, word, first:], thresholds[mask]
                    for i in range(len(drawn)):
                        bits[i] |= bit if drawn[i] >= threshold else np.uint32(0)
    for mask in range(len(thresholds)):
        for word in range(first_words[-1]):
            for i in range(len(order)):
                out[mask, word, i] = unsorted[mask, word, np.uint64(order[i])]


@kernel
def _seed_twister(twister: Array, seed: int) -> None:
    twister[0], twister[_WORDS] = seed, _WORDS
    for i in range(1, _WORDS):
        twister[i] = 1812433253 * (twister[i - 1] ^ (twister[i - 1] >> 30)) + i


@kernel
def _draw(twister: Array, out: Array) -> None:
    """Fill `out` with the next numbers, as whole multiples of 2^-24."""
    done = 0
    while done < len(out):
        if twister[_WORDS] == _WORDS:
            _twist(twister)
        words, numbers = twister[twister[_WORDS] : _WORDS], out[done:]
        count = min(len(words), len(numbers))
        for i in range(count):
            word = np.uint32(words[i] ^ (words[i] >> 11))
            word = np.uint32(word ^ ((word << 7) & 0x9D2C5680))
            word = np.uint32(word ^ ((word << 15) & 0xEFC60000))
            numbers[i] = (word ^ (word >> 18)) & (2**_DRAWN_BITS - 1)
        done += count
        twister[_WORDS] += count


@kernel
def _twist(words: Array) -> None:
    for i in range(_WORDS - _TWIST):
        words[i] = words[i + _TWIST] ^ _mixed(words[i], words[i + 1])
    for i in range(_TWIST - 1):
        at = i + _WORDS - _TWIST
        words[at] = words[i] ^ _mixed(words[at], words[at + 1])
    words[_WORDS - 1] = words[_TWIST - 1] ^ _mixed(words[_WORDS - 1], words[0])
    words[_WORDS] = 0


@kernel
def _mixed(word: np.uint32, following: np.uint32) -> np.uint32:
    joined = np.uint32((word & 0x80000000) | (following & 0x7FFFFFFF))
    return np.uint32((joined >> 1) ^ (0x9908B0DF if following & 1 else 0))
