"""Installation, import, limits and progress."""

import io
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

import qiskit_lbcs
from qiskit_lbcs.machine import progress

ROOT = Path(__file__).parents[1]


def python(script, **environment):
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    return done


def test_import_loads_no_heavy_neighbour():
    heavy = {"numba", "qiskit_aer", "qiskit_nature", "pyscf", "matplotlib", "qiskit_ibm_runtime"}
    loaded = python("import sys, qiskit_lbcs.chemistry; print(*sys.modules)").stdout.split()
    assert heavy.isdisjoint(loaded)


def test_kernels_work_where_no_cache_can_be_written():
    script = """
import numba.core.caching as caching
def refuse(self): raise PermissionError("read-only")
caching._CacheLocator.ensure_cache_path = refuse
from qiskit_lbcs import LocalBias, Reference
print(LocalBias([[0.25, 0.25, 0.5]]).variance("Z", Reference("0")))
"""
    assert float(python(script).stdout) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")
def test_input_past_the_limits_is_refused_under_a_memory_cap():
    script = """
import resource, numpy as np, psutil
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import PauliList, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_lbcs import LBCSEstimator
one = QuantumCircuit(1)
LBCSEstimator().run([(one, "X")]).result()
cap = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
def chain(width): return real_amplitudes(width, reps=1), "Z" * width, np.ones(2 * width)
z = np.random.default_rng(0).integers(2, size=(2_100_000, 40), dtype=bool)
for pub, options in [
    ((QuantumCircuit(40), SparsePauliOp(PauliList.from_symplectic(z, z))), {}),
    ((QuantumCircuit(50), "0" * 50), {}),
    (chain(45), {}),
    (chain(27), {}),
    (chain(15), {"backend": AerSimulator(method="density_matrix")}),
    ((one, "X"), {"shots": 10**10}),
    ((one, "X", np.zeros((1000, 0))), {"shots": 10**7}),
    ((one, "X", None, 1e-6), {"max_shots": 10**8}),
]:
    try:
        LBCSEstimator(**options).run([pub]).result()
    except Exception as error:
        print(error)
"""
    expected = [
        "Pauli terms.*limit is 2,000,000",
        "50 projectors",
        "45 qubits.*matrix_product_state",
        "27 qubits needs.*GiB",
        "needs.*GiB",
        "limit of 100,000,000",
        "1,000 parameter sets",
    ]
    done = python(script, OMP_NUM_THREADS="1", MALLOC_ARENA_MAX="1")
    for line, pattern in zip(done.stdout.splitlines(), [*expected, "next round.*GiB"], strict=True):
        assert re.search(pattern, line)
    assert "Error" not in done.stderr and "max_shots will stop it short" in done.stderr


@pytest.mark.parametrize(
    ("terminal", "delay", "shown"), [(True, 0.01, True), (True, 60, False), (False, 0.01, False)]
)
def test_progress_shows_only_for_long_work_in_a_terminal(monkeypatch, terminal, delay, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY_SECONDS", delay)
    with progress.progress_bar("Planning", 2, "round") as bar:
        time.sleep(0.15)
        bar.update()
    assert ("Planning" in stream.getvalue()) == shown


def test_the_readme_example_runs():
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    scope = {}
    exec(example, scope)
    data = scope["result"].data
    assert abs(data.evs - (-1.857275)) < 4 * data.stds + 1e-4


def test_the_api_reference_names_everything_public():
    reference = (ROOT / "docs/api.md").read_text()
    assert [name for name in qiskit_lbcs.__all__ if f"`{name}" not in reference] == []
    assert (Path(qiskit_lbcs.__file__).parent / "py.typed").exists()
