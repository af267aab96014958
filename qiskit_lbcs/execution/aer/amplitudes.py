"""Sampling many bases from one state vector."""

from __future__ import annotations

import numpy as np

from qiskit_lbcs.machine import Kernel, chunks, in_threads

_THREADED_WORK = 2**22
_LARGEST_THREADED_STATE = 2**24


def sample_state(
    state: np.ndarray, letters: np.ndarray, bases: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return an outcome for each shot. Bit ``i`` is of the qubit in column ``i`` of the letters.

    The columns are the state's highest qubits, from the top down, and ``bases`` gives each shot's
    row of letters. Each outcome depends on one random number alone, so that neither the order of
    the work nor its division among threads matters.
    """
    uniform = rng.random(len(bases))
    outcomes = np.zeros(len(bases), np.uint64)
    rank = np.empty(len(letters), np.int32)
    rank[np.lexsort(letters.T[::-1])] = np.arange(len(letters))
    shots = np.argsort(rank[bases], kind="stable")
    work = len(letters) * len(state) + 64 * len(bases)
    pieces = 4 if work > _THREADED_WORK and len(state) <= _LARGEST_THREADED_STATE else 1

    def sample(part: slice) -> None:
        own = shots[part]
        outcomes[own] = _sample(state, letters, bases[own], uniform[own])

    list(in_threads(sample, chunks(len(shots), min(-(-len(shots) // pieces), 2**22))))
    return outcomes


@Kernel
def _sample(
    state: np.ndarray, letters: np.ndarray, bases: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    """Measure qubit by qubit, halving the vector, with shots sharing a branch while they can.

    The shots come sorted by their letters, and every split keeps that order. The vector of each
    depth has its own place in one buffer; a branch in Z only points at half of its parent.
    """
    size, depths = len(state), letters.shape[1]
    real, imag = np.empty(2 * size), np.empty(2 * size)
    for b in range(size):
        real[b], imag[b] = state[b].real, state[b].imag
    outcomes = np.zeros(len(bases), np.uint64)
    shots, spare = np.arange(len(bases)), np.empty(len(bases), np.int64)
    stack = [(0, 0, len(bases), 0, 2, 0)]  # Depth, shots from and to, parent, letter, outcome.
    while stack:
        depth, start, stop, place, letter, outcome = stack.pop()
        length = size >> depth
        if letter == 2:
            place += outcome * length
        else:
            sign, home = 1.0 - 2 * outcome, 2 * size - 2 * length
            low_r, high_r = real[place : place + length], real[place + length : place + 2 * length]
            low_i, high_i = imag[place : place + length], imag[place + length : place + 2 * length]
            out_r, out_i = real[home : home + length], imag[home : home + length]
            first, second = (high_r, high_i) if letter == 0 else (high_i, high_r)
            other_sign = sign if letter == 0 else -sign
            for b in range(length):
                out_r[b] = low_r[b] + sign * first[b]
            for b in range(length):
                out_i[b] = low_i[b] + other_sign * second[b]
            place = home

        half = length >> 1
        low_r, high_r = real[place : place + half], real[place + half : place + length]
        low_i, high_i = imag[place : place + half], imag[place + half : place + length]
        low = high = along_x = along_y = 0.0
        for b in range(half):
            low += low_r[b] * low_r[b] + low_i[b] * low_i[b]
            high += high_r[b] * high_r[b] + high_i[b] * high_i[b]
            along_x += low_r[b] * high_r[b] + low_i[b] * high_i[b]
            along_y += low_r[b] * high_i[b] - low_i[b] * high_r[b]

        while start < stop:
            letter = 0
            letter += letters[bases[shots[start]], depth]  # Widens it, as the stack needs.
            along = along_x if letter == 0 else along_y if letter == 1 else (low - high) / 2
            chance = 0.5 + along / (low + high)
            if chance < 1e-14 or chance > 1 - 1e-14:  # Rounding must not open an empty branch.
                chance = 0.0 if chance < 0.5 else 1.0
            end, middle, ones = start, start, 0
            while end < stop and letters[bases[shots[end]], depth] == letter:
                shot = shots[end]
                if uniform[shot] < chance or chance == 1:
                    uniform[shot] /= chance
                    shots[middle] = shot
                    middle += 1
                else:
                    uniform[shot] = (uniform[shot] - chance) / (1 - chance)
                    outcomes[shot] |= np.uint64(1 << depth)
                    spare[ones] = shot
                    ones += 1
                end += 1
            for i in range(ones):
                shots[middle + i] = spare[i]
            if depth + 1 < depths:
                if middle > start:
                    stack.append((depth + 1, start, middle, place, letter, 0))
                if ones:
                    stack.append((depth + 1, middle, end, place, letter, 1))
            start = end
    return outcomes
