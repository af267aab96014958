"""Energies under gate noise: ``python benchmarks/noise.py [TABLE ...]``. Errors are in mHa.

Every run is a new estimator with no reference, and its shots count all of its circuits.
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from noisy_cases import MOLECULES, coupled_cluster, evolved_chain, layered, noisy_line
from qiskit import transpile
from qiskit_aer import AerSimulator
from qiskit_algorithms import VQE
from qiskit_ibm_runtime import EstimatorV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.optimize import minimize
from systems import heisenberg_chain, ising_chain, print_header, print_row

from qiskit_lbcs import BiasOptimizer, GateMitigation, LBCSEstimator

SHOTS, RUNS = 4_000_000, 8
COLUMNS = "CZ", "Raw", "Error", "Stated std", "Systematic", "Covered", "Stages"


def measure(case, device, runs=RUNS, bound=False, **options):
    """Return the results of independent runs, and their errors."""
    options = {"shots": SHOTS, "gate_mitigation": True} | options
    pubs = [case.pub(bound)]
    results = [LBCSEstimator(device, seed=s, **options).run(pubs).result()[0] for s in range(runs)]
    return results, np.array([result.data.evs for result in results]) - case.exact()


def rms(errors):
    return f"{1e3 * np.sqrt(np.mean(np.square(errors))):.1f}"


def report(name, case, runs=RUNS, bound=False, **noise):
    """A run is covered if its error is within the systematic and two standard errors."""
    results, errors = measure(case, noisy_line(case.circuit.num_qubits, **noise), runs, bound)
    raw, stds, systematics = np.array(
        [[r.data[field] for r in results] for field in ("raw_evs", "stds", "systematics")]
    )
    covered = f"{np.sum(abs(errors) <= systematics + 2 * stds)} of {runs}"
    stages = [", ".join(r.metadata["mitigation"]["stages"]) or "none" for r in results]
    figures = map(rms, (raw - case.exact(), errors, stds, systematics))
    gates = case.pub(bound)[0].count_ops()["cz"]
    print_row(name, gates, *figures, covered, max(sorted(stages), key=stages.count))


def molecules():
    print_header("Case", *COLUMNS)
    for name in MOLECULES:
        report(name, coupled_cluster(name))


def others():
    print_header("Case", *COLUMNS)
    lih, h4 = coupled_cluster("LiH (2,3)"), coupled_cluster("H4")
    report("H4 at 1.5, bound before transpiling", coupled_cluster("H4 at 1.5"), 4, bound=True)
    for encoding in ("parity", "BK"):
        report(f"H4, {encoding}", coupled_cluster("H4", encoding), 4)
    report("H4, another draw of the noise", h4, 4, seed=7)
    report("LiH (2,3), coherent errors", lih, 4, seed=4, twist=0.05)
    report("H4, coherent errors", h4, 4, seed=4, twist=0.05)
    report("LiH (2,3), `real_amplitudes`", layered(lih.observable, 4, 1.0), 4)
    report("Heisenberg chain, 6 sites, evolved", evolved_chain(heisenberg_chain(6), 3), 4)
    report("Ising chain, 6 sites, evolved", evolved_chain(ising_chain(6), 4), 4)
    report("Ising chain, `real_amplitudes` near 0", layered(ising_chain(6), 4, 0.15), 4)


def stages():
    """Draw ``docs/stages.png``."""
    choices = {
        "Nothing": {"gate_mitigation": False},
        "Readout": {"gate_mitigation": False, "readout_mitigation": True},
        "+ symmetry": {"gate_mitigation": GateMitigation(anchor=False, noise_factors=False)},
        "+ anchor": {"gate_mitigation": GateMitigation(anchor=True, noise_factors=False)},
        "+ extrapolation": {"gate_mitigation": GateMitigation(anchor=True, noise_factors=True)},
    }
    figure = Figure((6.4, 3.6), layout="constrained")
    ax = figure.subplots()
    print_header("Case", *choices)
    for name, marker in (("H2", "o"), ("LiH (2,3)", "s"), ("H4", "^")):
        case = coupled_cluster(name)
        device = noisy_line(case.circuit.num_qubits)
        errors = [rms(measure(case, device, 4, **options)[1]) for options in choices.values()]
        ax.semilogy(list(choices), list(map(float, errors)), marker=marker, label=name)
        print_row(name, *errors)
    ax.axhline(1.6, color="gray", linestyle=":", label="1.6 mHa")
    ax.set(ylabel="Error of the energy, mHa", title="After each stage, from 4 million shots")
    ax.legend(frameon=False)
    figure.savefig("docs/stages.png", dpi=110)


def orbital():
    print_header("Case", "Added CZ", "Joint", "Orbital", "Joint, few shots", "Orbital, few shots")
    rows = [(name, 1, True) for name in ("H2", "LiH (2,3)", "N2 (4,4)", "H4", "H2O (4,4)")]
    alone = GateMitigation(anchor=False, noise_factors=False)
    for name, scale, choice in [*rows, ("H4", 0.1, True), ("H4", 0.01, True), ("H4", 0.01, alone)]:
        case, cells = coupled_cluster(name), []
        device = noisy_line(case.circuit.num_qubits, scale=scale)
        for shots in (SHOTS, 100_000):
            for method in ("joint", "orbital"):
                options = {"bias": BiasOptimizer(method=method), "gate_mitigation": choice}
                results, errors = measure(case, device, 4, shots=shots, **options)
                cells.append(f"{rms(errors)} ({rms([r.data.stds for r in results])})")
        label = name + f", noise x {scale}" * (scale != 1) + ", symmetry alone" * (choice is alone)
        print_row(label, results[0].metadata["added_two_qubit_gates"], *cells)


def runtime(runs=10):
    """Shots are counted as the local service receives them, and ours gets the same total.

    Ours runs on the simulator that local mode uses, which spares it minutes of simulated twirls.
    """
    case, device = coupled_cluster("H2"), FakeManilaV2()
    circuit = transpile(case.circuit, device, optimization_level=3, seed_transpiler=1)
    pubs = [(circuit, case.observable.apply_layout(circuit.layout), case.values)]

    def theirs(level):
        options = {"resilience_level": level, "default_shots": 8192}
        job = EstimatorV2(device, options=options).run(pubs)
        shots = job.inputs.shots * sum(item.size() for item in job.inputs.items)
        return job.result()[0].data, shots

    def ours(**options):
        result = LBCSEstimator(AerSimulator.from_backend(device), **options).run(pubs).result()[0]
        return result.data, result.metadata["shots"]

    def row(name, run):
        data, shots = zip(*(run() for _ in range(runs)), strict=True)
        errors = np.array([own.evs for own in data]) - case.exact()
        figures = f"{1e3 * errors.mean():.1f}", rms(errors), rms([own.stds for own in data])
        print_row(name, f"{np.mean(shots):,.0f}", *figures)
        return shots[0]

    print_header(f"{circuit.count_ops()['cx']} CX", "Shots", "Mean error", "Error", "Stated std")
    shots = row("Runtime, resilience 1", lambda: theirs(1))
    row("ours, `readout_mitigation`", lambda: ours(shots=shots, readout_mitigation=True))
    shots = row("Runtime, resilience 2", lambda: theirs(2))
    row("ours, `gate_mitigation`", lambda: ours(shots=shots, gate_mitigation=True))


def vqe(runs=3):
    case, device = coupled_cluster("N2 (4,4)"), noisy_line(8)
    circuit, _, best = case.pub()

    def optimise(fun, x0, jac=None, bounds=None):
        return minimize(fun, x0, method="COBYQA", options={"initial_tr_radius": 0.15, "maxfev": 16})

    print(f"\nThe start is {1e3 * (case.exact(0 * best) - case.exact()):.1f} above the minimum.")
    print_header("Mitigation", "Reported energy", "True energy at the end", "Shots in a run")
    for name in ("readout_mitigation", "gate_mitigation"):
        reported, reached, shots = [], [], []
        for seed in range(runs):
            estimator = LBCSEstimator(device, default_precision=2e-3, seed=seed, **{name: True})
            solver = VQE(estimator, circuit, optimise, initial_point=0 * best)
            solver.callback = lambda *call, shots=shots: shots.append(call[-1]["shots"])
            result = solver.compute_minimum_eigenvalue(case.observable)
            reported.append(result.eigenvalue - case.exact())
            reached.append(case.exact(result.optimal_point) - case.exact())
        cells = (", ".join(f"{1e3 * e:.1f}" for e in own) for own in (reported, reached))
        print_row(f"`{name}`", *cells, f"{sum(shots) / runs:,.0f}")


TABLES = {table.__name__: table for table in (molecules, others, stages, orbital, runtime, vqe)}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        TABLES[name]()
