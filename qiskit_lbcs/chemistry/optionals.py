"""The chemistry libraries, which are imported only when a function needs them."""

from qiskit.utils import LazyImportTester

HAS_NATURE = LazyImportTester(
    "qiskit_nature", name="qiskit-nature", install="pip install qiskit-nature"
)
HAS_PYSCF = LazyImportTester(
    "pyscf",
    name="PySCF",
    install="pip install pyscf",
    msg="PySCF has no Windows build, so on Windows use WSL",
)
