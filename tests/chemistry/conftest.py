"""The mappers that the chemistry tests run through."""

import pytest
from qiskit_nature.second_q.mappers import (
    BravyiKitaevMapper,
    InterleavedQubitMapper,
    JordanWignerMapper,
    ParityMapper,
)

MAPPERS = {
    "jordan-wigner": lambda problem: JordanWignerMapper(),
    "parity": lambda problem: ParityMapper(),
    "parity-reduced": lambda problem: ParityMapper(problem.num_particles),
    "bravyi-kitaev": lambda problem: BravyiKitaevMapper(),
    "interleaved": lambda problem: InterleavedQubitMapper(BravyiKitaevMapper()),
    "tapered": lambda problem: problem.get_tapered_mapper(JordanWignerMapper()),
    "tapered-parity": lambda problem: problem.get_tapered_mapper(
        ParityMapper(problem.num_particles)
    ),
    "tapered-interleaved": lambda problem: problem.get_tapered_mapper(
        InterleavedQubitMapper(BravyiKitaevMapper())
    ),
}


@pytest.fixture(params=MAPPERS)
def make_mapper(request):
    """A function from a problem to each kind of mapper in turn."""
    return MAPPERS[request.param]
