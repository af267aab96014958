"""The arrays of a record file, as ``docs/record-format.md`` describes them.

Reading checks every shape and index, since the compiled kernels do not.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from qiskit_lbcs.batches import Batch, Sample
from qiskit_lbcs.bias import Design, ProductDesign, TableDesign, Tables
from qiskit_lbcs.bias.orbital import Givens, Modes
from qiskit_lbcs.mitigation import BLANK, CIRCUIT, KINDS, Mitigation, ReadoutMitigation
from qiskit_lbcs.paulis import Observables, PauliStrings, bits
from qiskit_lbcs.records.measurement import Measurement
from qiskit_lbcs.records.storage import Arrays, nest, under

_COUNT = 2**40
"""More shots or qubits than any true file has."""


def pack_measurement(measurement: Measurement) -> Arrays:
    """Return the arrays of a record."""
    observables, samples = measurement.observables, measurement.samples
    batches = [batch for sample in samples.values() for batch in sample.batches]
    designs = list(dict.fromkeys(batch.design for batch in batches))
    arrays = {
        "num_qubits": np.array(observables.num_qubits),
        "qubits": observables.qubits,
        "spent": np.array([measurement.shots, measurement.rows]),
        "mitigation": np.array(measurement.mitigation.kind),
        "batch_experiments": np.array([n for n, s in samples.items() for _ in s.batches], str),
        "batch_weights": np.array([w for s in samples.values() for w in s.weights], float),
        "batch_designs": np.array([designs.index(batch.design) for batch in batches], int),
        "batch_twirls": np.array([batch.twirl_shots for batch in batches], int),
        **_pack_sums(observables),
        **nest("mitigation", measurement.mitigation.pack()),
    }
    for index, design in enumerate(designs):
        arrays |= nest(f"design{index}", _pack_design(design))
    for index, batch in enumerate(batches):
        fields = {"places": batch.places, "expected": batch.expected, "rows": batch.rows}
        fields |= {"shots": batch.shots, "outcomes": batch.outcomes}
        arrays |= nest(f"batch{index}", fields | _pack_strings("bases", batch.bases))
    return arrays


def unpack_measurement(arrays: Arrays) -> Measurement:
    """Invert :func:`pack_measurement`, for either version."""
    if "mitigation" not in arrays:
        arrays = _from_version_1(arrays)
    width = int(arrays["num_qubits"])
    qubits = _indices(arrays, "qubits", width)

    def sums(source: Arrays) -> Observables:
        terms, constants = _strings(source, "terms", len(qubits)), _floats(source, "constants", -1)
        table = _table(source, "coefficients", (len(constants), len(terms)))
        return Observables(terms, table, constants, qubits, width)

    weights = _floats(arrays, "batch_weights", -1)
    numbers = _indices(arrays, "batch_designs", len(weights), len(weights)).tolist()
    twirls = _indices(arrays, "batch_twirls", _COUNT, len(weights)).tolist()
    sources = {number: under(f"design{number}", arrays) for number in numbers}
    designs = {number: _design(source, sums(source)) for number, source in sources.items()}
    samples: dict[str, Sample] = {}
    for i, name in enumerate(_array(arrays, "batch_experiments", str, weights.shape).tolist()):
        batch = _batch(under(f"batch{i}", arrays), designs[numbers[i]], twirls[i])
        samples[name] = samples.get(name, Sample()).extended([batch], [float(weights[i])])
    mitigation = KINDS[str(arrays["mitigation"])].unpack(under("mitigation", arrays), len(qubits))
    return Measurement(
        sums(arrays), mitigation, samples, *_indices(arrays, "spent", _COUNT, 2).tolist()
    )


def _from_version_1(old: Arrays) -> Arrays:
    """Version 1 has batches of the circuit alone, and a calibration apart from them."""
    count, width = len(old["batch_weights"]), len(old["qubits"])
    new = {"spent": np.zeros(2, int), **old, "mitigation": np.array(Mitigation.kind)}
    new |= {"batch_experiments": np.full(count, CIRCUIT), "batch_twirls": np.zeros(count, int)}
    new |= {f"design{n}/constants": old["constants"] for n in old["batch_designs"]}
    if calibration := under("calibration", old):
        design, rows = TableDesign.in_z(width), np.zeros(len(calibration["shots"]), int)
        batch = {"places": np.zeros(1, int), "expected": np.ones(1), "rows": rows, **calibration}
        new |= nest(f"batch{count}", batch | _pack_strings("bases", design.bases))
        new |= nest(f"design{count}", _pack_design(design))
        entries: dict[str, Any] = {
            "experiments": BLANK.name,
            "weights": 1.0,
            "designs": count,
            "twirls": 0,
        }
        new |= {f"batch_{k}": np.append(new[f"batch_{k}"], v) for k, v in entries.items()}
        new["mitigation"] = np.array(ReadoutMitigation.kind)
    return new


def _pack_strings(name: str, strings: PauliStrings) -> Arrays:
    return nest(name, {"x": strings.x, "z": strings.z})


def _pack_table(name: str, table: csr_array) -> Arrays:
    return nest(name, {"data": table.data, "indices": table.indices, "indptr": table.indptr})


def _pack_sums(observables: Observables) -> Arrays:
    table = _pack_table("coefficients", observables.coefficients)
    return _pack_strings("terms", observables.terms) | table | {"constants": observables.constants}


def _pack_design(design: Design) -> Arrays:
    arrays = _pack_sums(design.observables)
    if isinstance(design, ProductDesign):
        return arrays | {"probabilities": design.probabilities}
    arrays |= {"shares": design.shares, "means": design.means}
    arrays |= {"stratified": np.array(design.stratified)} | _pack_strings("bases", design.bases)
    arrays |= {"slot_observables": design.tables.owners, "slot_terms": design.tables.terms}
    if isinstance(design.suffix, Givens):
        modes, offsets = design.suffix.modes, design.offsets + np.zeros(len(design.observables))
        arrays |= {"modes": np.array(modes.order), "interleaved": np.array(modes.interleaved)}
        arrays |= {"angles": np.asarray(design.angles), "offsets": offsets}
    return arrays | _pack_table("weights", design.tables.weights)


def _design(arrays: Arrays, observables: Observables) -> Design:
    width, size = len(observables.qubits), len(observables.terms)
    if "probabilities" in arrays:
        return ProductDesign(observables, _floats(arrays, "probabilities", width, 3))
    bases = _strings(arrays, "bases", width)
    count = len(bases)
    design = TableDesign(
        observables,
        bases,
        _floats(arrays, "shares", count),
        _tables(arrays, count, (len(observables), size)),
        bool(arrays["stratified"]),
        _floats(arrays, "means", size),
        spreads=np.zeros(0),
    )
    if "modes" not in arrays:
        return design
    order = _indices(arrays, "modes", width, width).tolist()
    if width % 2 or len(set(order)) < width:
        raise ValueError("modes is no order of the qubits")
    suffix = Givens(Modes(tuple(order), bool(arrays["interleaved"])))
    angles = _floats(arrays, "angles", count, len(suffix.pairs))
    offsets = _floats(arrays, "offsets", len(observables))
    return replace(design, suffix=suffix, angles=angles, offsets=offsets)


def _tables(arrays: Arrays, count: int, shape: tuple[int, int]) -> Tables:
    if "slot_terms" not in arrays:  # Version 1 has a table for each observable, in one stack.
        stacked = _table(arrays, "weights", (shape[0] * count, shape[1]))
        return Tables.stack([stacked[j * count : (j + 1) * count] for j in range(shape[0])])
    terms = _indices(arrays, "slot_terms", shape[1])
    owners = _indices(arrays, "slot_observables", shape[0], len(terms))
    if (np.diff(owners) < 0).any():
        raise ValueError("slot_observables is not in order")
    weights = _table(arrays, "weights", (count, len(terms))).sorted_indices()
    return Tables(weights, owners, terms, shape)


def _batch(arrays: Arrays, design: Design, twirl_shots: int) -> Batch:
    bases = _strings(arrays, "bases", len(design.observables.qubits))
    pool = 0 if isinstance(design, ProductDesign) else len(design.bases)
    places = _indices(arrays, "places", pool, len(bases) if pool else 0)
    rows = _indices(arrays, "rows", len(bases))
    if (np.diff(rows) < 0).any() or len(np.unique(rows)) != len(bases):
        raise ValueError("rows do not run through the bases in order")
    shots = _indices(arrays, "shots", _COUNT, len(rows))
    outcomes = _array(arrays, "outcomes", np.uint64, (shots.sum(), bases.x.shape[1]))
    expected = _floats(arrays, "expected", len(bases))
    return Batch(design, bases, places, expected, rows, shots, outcomes, twirl_shots)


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
