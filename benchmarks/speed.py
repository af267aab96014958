"""Time and peak memory beside peers: ``python benchmarks/speed.py [ROW ...]``.

Each side runs in a new process, with the kernels already compiled and cached. The row ``shadows``
needs ``pip install povm-toolbox``, and ``planning`` needs 14 GB for the peer.
"""

import sys

import numpy as np
from noisy_cases import coupled_cluster, noisy_line
from qiskit import transpile
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeTorino
from systems import (
    Molecule,
    near_hartree_fock,
    print_header,
    print_row,
    qiskit_groups,
    qiskit_variance,
)
from timing import isolated, timed

from qiskit_lbcs import BiasOptimizer, LBCSEstimator

GROUP_SHOTS = 500
CALLS = 31
READOUT = 0.015


def report(work, ours, our_memory, peer=None, peer_memory=None, note=""):
    peer_cells = ("", "", "")
    if peer is not None:
        peer_cells = (f"{peer:.3g}", f"{peer_memory:.2f}", f"{peer / ours:.1f}")
    print_row(work, f"{ours:.3g}", f"{our_memory:.2f}", *peer_cells, note)


def stock_call(backend, pub):
    estimator = BackendEstimatorV2(backend=backend)
    return timed(lambda: estimator.run([pub], precision=(GROUP_SHOTS - 0.5) ** -0.5).result()[0])


def stock_loop(ansatz, hamiltonian, points):
    return np.mean([stock_call(AerSimulator(), (ansatz, hamiltonian, x))[0] for x in points])


def our_calls(backend, pubs, method="joint"):
    estimator = LBCSEstimator(backend, bias=BiasOptimizer(method=method), seed=0)
    runs = [timed(lambda pub=pub: estimator.run([pub]).result()[0]) for pub in pubs]
    return np.array([(seconds, r.data.stds, r.metadata["shots"]) for seconds, r in runs]).T


def loop():
    for name, stock_calls in (("H2O", 3), ("NH3", 1)):
        molecule = Molecule(name)
        hamiltonian, groups = molecule.hamiltonian, qiskit_groups(molecule.hamiltonian)
        ansatz, points = near_hartree_fock(molecule, CALLS)
        # The peer's true standard error, which differs little between the points.
        states = [Statevector(ansatz.assign_parameters(x)) for x in points[:3]]
        variance = np.mean([qiskit_variance(groups, state) for state in states])
        error = np.sqrt(variance / (GROUP_SHOTS * len(groups)))
        peer = isolated(stock_loop, ansatz, hamiltonian, points[:stock_calls])
        pubs = [(ansatz, hamiltonian, x, error) for x in points]
        for method in ("joint", "orbital"):
            (seconds, stds, shots), memory = isolated(our_calls, None, pubs, method)
            note = (
                f"error {np.sqrt(np.mean(stds**2)):.3f} against {error:.3f}; "
                f"{shots.mean():,.0f} shots against {GROUP_SHOTS * len(groups):,}"
            )
            report(f"VQE call, {name}, {method}", seconds[1:].mean(), memory, *peer, note)
            report(f"First call, {name}, {method}", seconds[0], memory, *peer)


def povm_shadows(circuit, hamiltonian, probabilities):
    from povm_toolbox.library import LocallyBiasedClassicalShadows
    from povm_toolbox.post_processor import POVMPostProcessor
    from povm_toolbox.sampler import POVMSampler
    from qiskit_aer.primitives import SamplerV2

    def work():
        povm = LocallyBiasedClassicalShadows(
            circuit.num_qubits, probabilities[:, [2, 0, 1]], seed=0
        )
        result = POVMSampler(SamplerV2()).run([circuit], shots=1000, povm=povm).result()[0]
        return POVMPostProcessor(result).get_expectation_value(hamiltonian)

    return timed(work)[0]


def our_shadows(circuit, hamiltonian, bias):
    def work():
        return LBCSEstimator(bias=bias, shots=1000).run([(circuit, hamiltonian)]).result()

    return [timed(work)[0] for _ in range(6)]


def shadows():
    molecule = Molecule("H2O")
    ansatz, (point,) = near_hartree_fock(molecule, 1)
    circuit, hamiltonian = ansatz.assign_parameters(point), molecule.hamiltonian
    bias = BiasOptimizer(method="local").optimize(hamiltonian)
    peer = isolated(povm_shadows, circuit, hamiltonian, bias.probabilities)
    seconds, memory = isolated(our_shadows, circuit, hamiltonian, bias)
    note = f"a new estimator each time; the first of a process, with imports, {seconds[0]:.2f} s"
    report("1,000 local shots, H2O", np.mean(seconds[1:]), memory, *peer, note)


def stock_grouping(hamiltonian, label):
    seconds, groups = timed(lambda: hamiltonian.group_commuting(qubit_wise=True))
    return seconds, qiskit_variance(groups, label)


def our_bias(hamiltonian, reference, method):
    return timed(lambda: BiasOptimizer(reference, method=method).optimize(hamiltonian))


def plan(name, basis):
    molecule = Molecule(name, basis=basis)
    hamiltonian = molecule.hamiltonian
    (seconds, bias), memory = isolated(our_bias, hamiltonian, molecule.hartree_fock, "joint")
    work = f"Joint plan, {name} {basis}: {bias.num_qubits} qubits, {len(hamiltonian):,} terms"
    return molecule, bias, (work, seconds, memory)


def planning():
    molecule, bias, ours = plan("H2O", "6-31G")
    (label,) = molecule.hartree_fock.amplitudes
    (seconds, variance), memory = isolated(stock_grouping, molecule.hamiltonian, label)
    saving = variance / bias.variance(molecule.hamiltonian, molecule.hartree_fock)
    report(*ours, seconds, memory, f"{saving:,.0f} times fewer shots on the Hartree-Fock state")
    report(*plan("NH3", "6-31G")[2])


def large():
    _, bias, ours = plan("H2O", "cc-pVDZ")
    report(*ours, note=f"{len(bias.bases):,} bases")


def diagonal():
    hamiltonian = Molecule("H2O", basis="cc-pVDZ").hamiltonian
    order = np.random.default_rng(0).permutation(len(hamiltonian))
    for size in (10_000, 30_000, 100_000):
        (seconds, _), memory = isolated(our_bias, hamiltonian[order[:size]], None, "local")
        report(f"Diagonal local bias, {size:,} terms", seconds, memory)


def noisy_simulator():
    noise = NoiseModel(basis_gates=["cx", "rz", "sx", "x"])
    noise.add_all_qubit_quantum_error(depolarizing_error(3e-4, 1), ["sx", "x"])
    noise.add_all_qubit_quantum_error(depolarizing_error(5e-3, 2), "cx")
    noise.add_all_qubit_readout_error(
        ReadoutError([[1 - READOUT, READOUT], [READOUT, 1 - READOUT]])
    )
    return AerSimulator(noise_model=noise)


def stock_noisy(circuit, hamiltonian):
    return stock_call(noisy_simulator(), (circuit, hamiltonian))[0]


def noisy_error(circuit, hamiltonian):
    """Return the peer's true standard error, from the noisy density matrix."""
    saving = circuit.copy()
    saving.save_density_matrix()
    state = noisy_simulator().run(saving, method="density_matrix").result().data()["density_matrix"]

    def mean(operator):
        weights = (operator.paulis.x | operator.paulis.z).sum(axis=1)
        damped = SparsePauliOp(operator.paulis, operator.coeffs * (1 - 2 * READOUT) ** weights)
        return state.expectation_value(damped).real

    groups = qiskit_groups(hamiltonian)
    return np.sqrt(sum(mean((g @ g).simplify()) - mean(g) ** 2 for g in groups) / GROUP_SHOTS)


def noisy():
    molecule = Molecule("LiH")
    ansatz, (point,) = near_hartree_fock(molecule, 1)
    circuit = transpile(ansatz.assign_parameters(point), noisy_simulator(), optimization_level=1)
    seconds, memory = isolated(stock_noisy, circuit, molecule.hamiltonian)
    error = noisy_error(circuit, molecule.hamiltonian)
    pubs = [(circuit, molecule.hamiltonian, None, error)]
    ((ours,), (std,), _), our_memory = isolated(our_calls, noisy_simulator(), pubs)
    note = f"first call; error {std:.3f} against {error:.3f}"
    report("Noisy Aer, LiH", ours, our_memory, seconds, memory, note)


def noisy_case(name):
    if name == "H4":
        return noisy_line(8), coupled_cluster(name).pub()
    case, device = coupled_cluster(name), AerSimulator.from_backend(FakeTorino())
    circuit = transpile(case.circuit, device, seed_transpiler=1)
    return device, (circuit, case.observable.apply_layout(circuit.layout), case.values)


def equal_shots(name, shots):
    """Return the seconds and shots of a call after a first one. With no shots, the peer's."""
    device, pub = noisy_case(name)
    if shots is None:
        stock_call(device, (pub[0], pub[1][:1], pub[2]))
        return stock_call(device, pub)[0], GROUP_SHOTS * len(qiskit_groups(pub[1]))
    LBCSEstimator(device, shots=100).run([pub]).result()
    return timed(lambda: LBCSEstimator(device, shots=shots).run([pub]).result())[0], shots


def rehearsal():
    for name, device in (("H4", "the noisy line"), ("H2", "FakeTorino")):
        (peer, shots), peer_memory = isolated(equal_shots, name, None)
        (seconds, _), memory = isolated(equal_shots, name, shots)
        report(f"{name} on {device}, {shots:,} shots", seconds, memory, peer, peer_memory)
        (seconds, shots), memory = isolated(equal_shots, name, 4_000_000)
        report(f"{name} on {device}, {shots:,} shots", seconds, memory)


ROWS = {row.__name__: row for row in (loop, shadows, planning, large, diagonal, noisy, rehearsal)}

if __name__ == "__main__":
    small = Molecule("H2")
    ansatz, points = near_hartree_fock(small, 1)
    our_calls(None, [(ansatz, small.hamiltonian, points[0])])  # Fills the kernel cache.
    print_header("Work", "Ours, s", "Ours, GB", "Peer, s", "Peer, GB", "Peer / ours", "Note")
    for name in sys.argv[1:] or ROWS:
        ROWS[name]()
