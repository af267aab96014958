"""Testing for coherent errors, which cost shots to allow for, and which twirling would remove.

Random errors turn a bit string into a mixture of bit strings, so that each qubit read in X or Y is
an independent coin toss. Coherent errors give means to single qubits and to pairs.
"""

from __future__ import annotations

import numpy as np

from qiskit_lbcs.batches import Batch
from qiskit_lbcs.mitigation.base import Experiment, Samples
from qiskit_lbcs.mitigation.gates.parts import ANCHOR
from qiskit_lbcs.mitigation.gates.variants import echo
from qiskit_lbcs.paulis import PauliStrings, X, Y, bits

_PROBE = "echo in X and Y"
_PATTERNS = ((X,), (Y,), (X, Y), (Y, X), (X, X, Y, Y), (Y, Y, X, X))
"""Repeated along the qubits, they give all pairs of letters to those up to three apart."""
_FALSE_ALARM = 0.003
"""The chance with which each test finds errors that are not there. That costs only shots."""
_FEWEST_SHOTS = 1500
"""Fewer would miss a stray amplitude of 0.05, which can move a value by a tenth of its range."""
_TESTED_BITS = 2**22
"""Bounds the memory."""


def probe(width: int) -> Experiment:
    """Return the experiment: the circuit there and back, which doubles a coherent error."""
    letters = np.array([np.resize(pattern, width) for pattern in _PATTERNS])
    bases = PauliStrings.from_letters(letters).unique()[0]
    return Experiment(_PROBE, None, echo, deviation=0.4, bases=bases)


def find_coherence(samples: Samples) -> tuple[bool, bool]:
    """Return whether to allow for coherent errors, and whether they are clear enough to warn of.

    They are allowed for if the probe or the anchor shows them, or the probe is too short to tell.
    """
    batch, chance = samples[_PROBE].batches[0], _chance_of_none(samples)
    is_short = len(batch.outcomes) < _FEWEST_SHOTS and not batch.twirl_shots
    return is_short or chance < _FALSE_ALARM, chance < _FALSE_ALARM**2


def _chance_of_none(samples: Samples) -> float:
    chances = [_chance_of_coins(samples[_PROBE].batches[0])]
    if ANCHOR in samples and samples[ANCHOR].batches[0].design.suffix is None:
        values, variances = samples[ANCHOR].mean()
        scores = values**2 / np.maximum(variances, np.finfo(float).tiny)
        chances += [
            len(values) * _tail(1, scores.max()),
            _chance_of_coins(samples[ANCHOR].batches[0]),
        ]
    return float(min(chances))


def _chance_of_coins(batch: Batch) -> float:
    """Return the p-value of fair coins: by all the means together, or by the largest."""
    width = batch.bases.num_qubits
    # The shots of one twirl share its coherent error, so only one of them is a fair toss.
    every = slice(
        None, None, max(batch.twirl_shots, -(-len(batch.outcomes) * width // _TESTED_BITS))
    )
    letters = batch.bases.letters()[np.repeat(batch.rows, batch.shots)[every]]
    signs = 1.0 - 2 * bits.unpack(batch.outcomes[every], width)
    columns = np.hstack([np.ones((len(signs), 1)), signs * (letters == X), signs * (letters == Y)])
    sums, counts = (np.triu(table.T @ table, 1) for table in (columns, np.abs(columns)))
    scores = sums[counts > 0] ** 2 / counts[counts > 0]
    if not len(scores):
        return 1.0
    return float(min(_tail(len(scores), scores.sum()), len(scores) * _tail(1, scores.max())))


def _tail(degrees: int, score: float) -> float:
    """Return the chance of so large a chi-square."""
    from scipy.special import chdtrc  # It is slow to import.

    return float(chdtrc(degrees, score))
