"""Histograms of a node's rows, and the best split in them.

A row's stat is one int64: its return in fixed point times its bootstrap weight in the high bits,
and the weight in the low `bits`. So one addition counts and sums, and every route to a histogram
(by column, by row, or as parent minus sibling) gives exactly the same one.
"""

import numpy as np

from hyperlens.common.arrays import Array, IntArray, kernel
from hyperlens.models.trees.bins import BINS, WORD, BinnedFeatures

_BLOCK_ROWS = 2048
_SPARSE = 20  # With fewer than one row in so many, most of a column's cache line goes unused.


@kernel
def fill_columns(
    histograms: IntArray, columns: Array, indices: IntArray, rows: Array, stats: IntArray
) -> None:
    """Fill the histograms of the columns at `indices`, three at a time, from a node's rows."""
    unrolled_count = len(indices) - len(indices) % 3
    for index in range(0, unrolled_count, 3):
        a, b, c = indices[index], indices[index + 1], indices[index + 2]
        codes_a, codes_b, codes_c = columns[a], columns[b], columns[c]
        bins_a, bins_b, bins_c = histograms[a], histograms[b], histograms[c]
        bins_a[:] = bins_b[:] = bins_c[:] = 0
        for i in range(len(rows)):
            row, stat = rows[i], stats[i]
            code_a, code_b, code_c = codes_a[row], codes_b[row], codes_c[row]
            bins_a[code_a] += stat
            bins_b[code_b] += stat
            bins_c[code_c] += stat
    for column in indices[unrolled_count:]:
        codes, bins = columns[column], histograms[column]
        bins[:] = 0
        for i in range(len(rows)):
            bins[codes[rows[i]]] += stats[i]


@kernel
def fill_all(histograms: IntArray, binned: BinnedFeatures, rows: Array, stats: IntArray) -> None:
    """Fill the histograms of all columns from a node's rows."""
    if len(rows) * _SPARSE > len(binned.words):
        fill_columns(histograms, binned.columns, np.arange(len(binned.columns)), rows, stats)
    else:
        _fill_by_row(histograms, binned.words, rows, stats)


@kernel
def _fill_by_row(histograms: IntArray, words: Array, rows: Array, stats: IntArray) -> None:
    """Rows are first copied together, in a loop short enough for many to be fetched at once."""
    histograms[:] = 0
    width = words.shape[1]
    block_words = np.empty((width, _BLOCK_ROWS + 8), np.uint64)  # Padded, to spread over the cache.
    for first in range(0, len(rows), _BLOCK_ROWS):
        block_rows, block_stats = rows[first : first + _BLOCK_ROWS], stats[first:]
        for i in range(len(block_rows)):
            row = block_rows[i]
            for word in range(width):
                block_words[word, i] = words[row, word]
        for word in range(width):
            codes, bins = block_words[word], histograms[word * WORD : (word + 1) * WORD].reshape(-1)
            for i in range(len(block_rows)):
                packed_codes, stat = codes[i], block_stats[i]
                for byte in range(WORD):
                    code = (packed_codes >> np.uint64(8 * byte)) & np.uint64(255)
                    bins[np.uint64(byte * BINS) + code] += stat


@kernel
def split_gain(left: int, total: int, bits: int, min_leaf: int) -> float:
    """The fall in squared error, up to a factor that the node's splits share; -1 if too small."""
    mask = (1 << bits) - 1
    count, left_count = total & mask, left & mask
    if min(left_count, count - left_count) < min_leaf:
        return -1.0
    excess = (left >> bits) - left_count * ((total >> bits) / count)
    return excess * excess / (float(left_count) * float(count - left_count))


@kernel
def best_cut(bins: IntArray, total: int, bits: int, min_leaf: int) -> tuple[float, int, int]:
    """The best split of a histogram: its gain, the last bin that goes left, and the left stat."""
    mask = (1 << bits) - 1
    count = total & mask
    mean = (total >> bits) / count
    best_gain, best_code, best_left, left = -1.0, 0, 0, 0
    for code in range(BINS - 1):
        left += bins[code]
        left_count = left & mask
        excess = (left >> bits) - left_count * mean
        pairs = float(left_count * (count - left_count))
        # Compared without dividing, which would cost more than all the rest.
        if excess * excess > best_gain * pairs and bins[code] != 0:
            gain = split_gain(left, total, bits, min_leaf)
            if gain > best_gain:
                best_gain, best_code, best_left = gain, code, left
    return best_gain, best_code, best_left
