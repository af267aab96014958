"""The arrays of a record file, as ``docs/record-format.md`` describes them.

Reading checks every shape and index, since the compiled kernels do not.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, vstack

from qiskit_lbcs.batches.batch import Batch
from qiskit_lbcs.batches.plan import Plan
from qiskit_lbcs.bias.design import Design, ProductDesign, TableDesign
from qiskit_lbcs.mitigation.readout import Calibration
from qiskit_lbcs.paulis import Observables, PauliStrings, bits
from qiskit_lbcs.records.storage import Arrays, nest, under


def pack_record(
    observables: Observables,
    batches: Sequence[Batch],
    weights: Sequence[float],
    calibration: Calibration | None,
) -> Arrays:
    """Return the arrays of a record."""
    designs = list(dict.fromkeys(batch.plan.design for batch in batches))
    arrays = {
        "num_qubits": np.array(observables.num_qubits),
        "qubits": observables.qubits,
        "constants": observables.constants,
        "batch_weights": np.array(weights, float),
        "batch_designs": np.array([designs.index(b.plan.design) for b in batches], int),
        **_pack_sums(observables),
    }
    for index, design in enumerate(designs):
        arrays |= nest(f"design{index}", _pack_design(design))
    for index, batch in enumerate(batches):
        plan = batch.plan
        fields = {"places": plan.places, "expected": plan.expected, "rows": plan.rows}
        fields |= {"shots": plan.shots, "outcomes": batch.outcomes}
        arrays |= nest(f"batch{index}", fields | _pack_strings("bases", plan.bases))
    if calibration is not None:
        fields = {"shots": calibration.shots, "outcomes": calibration.outcomes}
        arrays |= nest("calibration", fields)
    return arrays


def unpack_record(
    arrays: Arrays,
) -> tuple[Observables, list[Batch], list[float], Calibration | None]:
    """Invert :func:`pack_record`."""
    width = int(arrays["num_qubits"])
    qubits, constants = _indices(arrays, "qubits", width), _floats(arrays, "constants", -1)

    def sums(source: Arrays) -> Observables:
        terms = _strings(source, "terms", len(qubits))
        table = _table(source, "coefficients", (len(constants), len(terms)))
        return Observables(terms, table, constants, qubits, width)

    weights = _floats(arrays, "batch_weights", -1)
    numbers = _indices(arrays, "batch_designs", len(weights), len(weights)).tolist()
    sources = {number: under(f"design{number}", arrays) for number in numbers}
    designs = {number: _design(source, sums(source)) for number, source in sources.items()}
    batches = [_batch(under(f"batch{i}", arrays), designs[n]) for i, n in enumerate(numbers)]
    calibration = None
    if source := under("calibration", arrays):
        calibration = Calibration(*_outcomes(source, len(qubits), -1), len(qubits))
    return sums(arrays), batches, weights.tolist(), calibration


def _pack_strings(name: str, strings: PauliStrings) -> Arrays:
    return nest(name, {"x": strings.x, "z": strings.z})


def _pack_table(name: str, table: csr_array) -> Arrays:
    return nest(name, {"data": table.data, "indices": table.indices, "indptr": table.indptr})


def _pack_sums(observables: Observables) -> Arrays:
    table = _pack_table("coefficients", observables.coefficients)
    return _pack_strings("terms", observables.terms) | table


def _pack_design(design: Design) -> Arrays:
    arrays = _pack_sums(design.observables)
    if isinstance(design, ProductDesign):
        return arrays | {"probabilities": design.probabilities}
    arrays |= {"shares": design.shares, "means": design.means}
    arrays |= {"stratified": np.array(design.stratified)} | _pack_strings("bases", design.bases)
    return arrays | _pack_table("weights", vstack(design.tables, format="csr"))


def _design(arrays: Arrays, observables: Observables) -> Design:
    width, size = len(observables.qubits), len(observables.terms)
    if "probabilities" in arrays:
        return ProductDesign(observables, _floats(arrays, "probabilities", width, 3))
    bases = _strings(arrays, "bases", width)
    count = len(bases)
    stacked = _table(arrays, "weights", (len(observables) * count, size))
    return TableDesign(
        observables,
        bases,
        _floats(arrays, "shares", count),
        tuple(stacked[j * count : (j + 1) * count] for j in range(len(observables))),
        bool(arrays["stratified"]),
        _floats(arrays, "means", size),
        spreads=np.zeros((len(observables), 0)),
    )


def _batch(arrays: Arrays, design: Design) -> Batch:
    bases = _strings(arrays, "bases", len(design.observables.qubits))
    pool = 0 if isinstance(design, ProductDesign) else len(design.bases)
    places = _indices(arrays, "places", pool, len(bases) if pool else 0)
    rows = _indices(arrays, "rows", len(bases))
    if (np.diff(rows) < 0).any() or len(np.unique(rows)) != len(bases):
        raise ValueError("rows do not run through the bases in order")
    outcomes, shots = _outcomes(arrays, bases.num_qubits, len(rows))
    expected = _floats(arrays, "expected", len(bases))
    return Batch(Plan(design, bases, places, expected, rows, shots), outcomes)


def _outcomes(arrays: Arrays, width: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
    shots = _indices(arrays, "shots", 2**40, rows)
    return _array(arrays, "outcomes", np.uint64, (shots.sum(), bits.num_words(width))), shots


def _strings(arrays: Arrays, name: str, width: int) -> PauliStrings:
    x = _array(arrays, f"{name}/x", np.uint64, (-1, bits.num_words(width)))
    return PauliStrings(x, _array(arrays, f"{name}/z", np.uint64, x.shape), width)


def _table(arrays: Arrays, name: str, shape: tuple[int, int]) -> csr_array:
    data = _floats(arrays, f"{name}/data", -1)
    table = csr_array((data, arrays[f"{name}/indices"], arrays[f"{name}/indptr"]), shape=shape)
    table.check_format()
    return table


def _floats(arrays: Arrays, name: str, *shape: int) -> np.ndarray:
    array = _array(arrays, name, np.float64, shape)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} is not finite")
    return array


def _indices(arrays: Arrays, name: str, bound: int, length: int = -1) -> np.ndarray:
    array = _array(arrays, name, np.int64, (length,))
    if ((array < 0) | (array >= bound)).any():
        raise ValueError(f"{name} is out of range")
    return array


def _array(arrays: Arrays, name: str, dtype: type, shape: tuple[int, ...]) -> np.ndarray:
    array: np.ndarray = arrays[name].astype(dtype, order="C", casting="safe")
    if len(shape) != array.ndim or any(
        n not in (-1, m) for n, m in zip(shape, array.shape, strict=True)
    ):
        raise ValueError(f"{name} has the shape {array.shape}")
    return array
