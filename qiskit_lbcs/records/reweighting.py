"""Giving measured batches the weights for an observable that they were not planned for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from qiskit_lbcs.batches import Batch, Sample
from qiskit_lbcs.bias import Design, ProductDesign, TableDesign, cover_chances
from qiskit_lbcs.bias.orbital import redesign
from qiskit_lbcs.paulis import Observables, PauliStrings, bits


def on_measured_qubits(wanted: Observables, own: Observables) -> Observables:
    """Return the wanted observable on the qubits of those that were measured."""
    outside = np.flatnonzero(own.columns_of(wanted.qubits) < 0)
    _require_present(wanted, bits.count_ones(wanted.terms.on_qubits(outside).support) == 0)
    terms = wanted.terms.on_qubits(wanted.columns_of(own.qubits))
    return replace(wanted, terms=terms, qubits=own.qubits)


def find_multiple(wanted: Observables, own: Observables) -> tuple[int, float] | None:
    """Return the measured observable of which the wanted one is a multiple, and the factor."""
    union, places = PauliStrings.join([own.terms, wanted.terms]).unique()
    if len(union) > len(own.terms):
        return None
    target = np.bincount(places[len(own.terms) :], wanted.row(0), len(union))
    target = target[places[: len(own.terms)]]
    top = np.argmax(np.abs(target))
    matches = [
        (j, float(target[top] / row[top]))
        for j, row in enumerate(map(own.row, range(len(own))))
        if row[top] and np.allclose(row * (target[top] / row[top]), target, 1e-12, 0)
    ]
    return min(matches, key=lambda match: abs(match[1] - 1), default=None)


def reweigh(wanted: Observables, sample: Sample) -> Sample:
    """Return a sample whose values add up to an unbiased estimate of the wanted observable.

    A term keeps the batches' weights if all of them can cover it. Otherwise it takes the first
    batch that can: any other choice would depend on the outcomes that it weights.
    """
    if any(batch.design.suffix is not None for _, batch in sample.counted):
        try:
            counts, rotated = zip(*sample.counted, strict=True)
            new = {own: redesign(own, wanted) for own in {batch.design for batch in rotated}}
            return Sample(tuple(replace(b, design=new[b.design]) for b in rotated), counts)
        except ValueError:
            if not wanted.terms.is_diagonal.all():
                raise
    batches, weights = [_unrotated(batch) for batch in sample.batches], np.array(sample.weights)
    covers = np.array([_coverable(batch.design, wanted.terms) for batch in batches])
    covers = covers.reshape(len(batches), len(wanted.terms))
    _require_present(wanted, covers.sum(axis=0) > 0)
    everywhere = covers[weights > 0].all(axis=0) & weights.any()
    first = np.arange(len(covers))[:, None] == covers.argmax(axis=0)
    reweighed = []
    for batch, part in zip(batches, np.where(everywhere, weights[:, None], first), strict=True):
        if (used := np.flatnonzero(part)).size:
            coefficients = csr_array((wanted.row(0) * part)[None, used])
            share = replace(wanted, terms=wanted.terms[used], coefficients=coefficients)
            reweighed.append(replace(batch, design=_redesign(batch.design, share)))
    return Sample(tuple(reweighed), (1.0,) * len(reweighed))


def _unrotated(batch: Batch) -> Batch:
    """Return the rows of a batch in which its suffix did nothing, if there are any."""
    plain = np.count_nonzero(batch.angles, axis=1)[batch.rows] == 0
    if batch.design.suffix is None or not plain.any():
        return batch
    design, shots = TableDesign.in_z(batch.bases.num_qubits), batch.shots[plain]
    draw = np.zeros(1, int), np.ones(1), np.zeros(len(shots), int)
    return Batch(design, design.bases, *draw, shots, batch.z_outcomes(), batch.twirl_shots)


def _coverable(design: Design, terms: PauliStrings) -> np.ndarray:
    if design.suffix is not None:
        return np.zeros(len(terms), bool)
    if isinstance(design, ProductDesign):
        return cover_chances(terms, design.probabilities) > 0
    return design.bases.coverage(terms).sum(axis=0) > 0


def _redesign(design: Design, observables: Observables) -> Design:
    if isinstance(design, ProductDesign):
        return ProductDesign(observables, design.probabilities)
    coverage = design.bases.coverage(observables.terms)
    return TableDesign.by_share(
        observables, design.bases, design.shares, coverage, stratified=design.stratified
    )


def _require_present(wanted: Observables, present: np.ndarray) -> None:
    if not present.all():
        raise ValueError(
            f"This record has no basis that measures {wanted.name_terms(~present)}. Give the "
            "observable to the estimator along with the others, so that its terms are planned for."
        )
