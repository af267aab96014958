import numpy as np
import pytest
from qiskit.quantum_info import PauliList, SparsePauliOp, Statevector
from scipy.linalg import expm

from qiskit_lbcs.chemistry.synthesis import prepare_rotated


def random_generator(rng, width):
    """A Pauli string that flips some qubits, times projectors on parities that it conserves."""
    flip = rng.permutation(np.arange(width) < rng.integers(1, 5))
    string = PauliList.from_symplectic([rng.random(width) < 0.5], [flip])
    generator = SparsePauliOp(string, rng.normal())
    for mask in rng.random((rng.integers(4), width)) < 0.4:
        if (mask & flip).sum() % 2 == 0:
            parity = PauliList.from_symplectic([mask, mask & False], np.zeros((2, width), bool))
            product = (generator @ SparsePauliOp(parity, [rng.choice([-0.5, 0.5]), 0.5])).simplify()
            generator = product if product.coeffs.any() else generator
    return generator


@pytest.mark.parametrize("seed", range(40))
def test_state_equals_the_product_of_exponentials(seed):
    rng = np.random.default_rng(seed)
    start = rng.random(5) < 0.5
    generators = [random_generator(rng, 5) for _ in range(seed % 10)]
    expected = np.eye(32)[start @ 2 ** np.arange(5)]
    angles = rng.normal(size=len(generators))
    for angle, generator in zip(angles, generators, strict=True):
        expected = expm(-1j * angle * generator.to_matrix()) @ expected
    found = Statevector(prepare_rotated(start, generators).assign_parameters(angles)).data
    np.testing.assert_allclose(found, expected, atol=1e-8)
