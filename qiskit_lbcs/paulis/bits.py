"""Rows of bits of any width, packed into 64-bit words. Bit ``i`` of a row is qubit ``i``."""

from __future__ import annotations

import numpy as np


def num_words(num_bits: int) -> int:
    """Return the words in a packed row. A row of no bits still has one."""
    return max(1, -(-num_bits // 64))


def pack(bits: np.ndarray) -> np.ndarray:
    """Pack booleans of shape ``(rows, n)`` into words of shape ``(rows, num_words(n))``."""
    rows, width = bits.shape
    octets = np.zeros((rows, 8 * num_words(width)), np.uint8)
    octets[:, : -(-width // 8)] = np.packbits(bits, axis=1, bitorder="little")
    return octets.view("<u8")


def unpack(words: np.ndarray, num_bits: int) -> np.ndarray:
    """Invert :func:`pack`."""
    octets = np.ascontiguousarray(words, dtype="<u8").view(np.uint8)
    return np.unpackbits(octets, axis=1, count=num_bits, bitorder="little").view(bool)


def select(words: np.ndarray, num_bits: int, columns: np.ndarray) -> np.ndarray:
    """Return rows whose bit ``i`` is the old bit ``columns[i]``, or 0 where that is negative."""
    if np.array_equal(columns, np.arange(num_bits)):
        return words
    return pack(unpack(words, num_bits + 1)[:, columns] & (columns >= 0))


def unique_rows(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an index of each distinct row, in sorted order, and each row's place among them."""
    order = np.lexsort(words.T)
    ordered = words[order]
    new = np.ones(len(words), bool)
    new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    inverse = np.empty(len(words), np.int64)
    inverse[order] = np.cumsum(new) - 1
    return order[new], inverse


def count_ones(words: np.ndarray) -> np.ndarray:
    """Return the number of set bits in each row."""
    return np.bitwise_count(words).sum(axis=-1, dtype=np.int64)
