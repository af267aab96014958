"""The files of one call in a checkpoint folder, as ``docs/record-format.md`` describes them."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from qiskit import qpy

from qiskit_lbcs.batches import Batch, Sample
from qiskit_lbcs.bias import TableDesign
from qiskit_lbcs.execution import Outcomes, Pubs, Submission
from qiskit_lbcs.mitigation import BLANK, CIRCUIT, ReadoutMitigation
from qiskit_lbcs.primitive.pubs import Broadcast
from qiskit_lbcs.records import (
    Arrays,
    Measurement,
    nest,
    pack_measurement,
    storage,
    under,
    unpack_measurement,
)

_KIND = "checkpoint"
_PLAIN_FIELDS = ("fingerprint", "fixed_shots", "settings", "device", "adds_twirling", "generators")


@dataclass(frozen=True, eq=False)
class StoredCall:
    """What is known of a call before its first shot. Version 1 has none of the optional fields.

    Attributes:
        fingerprint: A digest of its PUBs and backend.
        settings: A digest of its budgets and mitigations.
        device, adds_twirling: Those of its channel.
        generators: The state of each parameter set's random generator, as JSON.
    """

    broadcasts: Sequence[Broadcast]
    fingerprint: str
    fixed_shots: bool
    settings: str = ""
    device: str = ""
    adds_twirling: bool = False
    generators: str = "[]"


@dataclass(frozen=True, eq=False)
class OpenSet:
    """A parameter set in a round that is out.

    Attributes:
        measurement: The awaited batches are the last of their samples, and have no shots yet.
        qubits: The backend's qubits that are read.
        pool_keys: Those of its pooled experiments, by name.
        orders: For each awaited batch, as they were sent: its experiment, rows and flips.
    """

    number: int
    measurement: Measurement
    qubits: tuple[int, ...]
    pool_keys: dict[str, str]
    orders: list[tuple[str, int, np.ndarray]]


class CallFolder:
    """Reads and writes one call's folder. Every write is atomic."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def write_call(self, call: StoredCall) -> None:
        """Start the folder."""
        self.path.mkdir(parents=True)
        arrays = {name: np.array(getattr(call, name)) for name in _PLAIN_FIELDS}
        arrays["precisions"] = np.array([broadcast.precision for broadcast in call.broadcasts])
        for index, broadcast in enumerate(call.broadcasts):
            arrays |= nest(f"pub{index}", {"sets": broadcast.sets, "slots": broadcast.slots})
        storage.write(self.path / "call.npz", _KIND, arrays)

    def read_call(self) -> StoredCall:
        """Invert :meth:`write_call`."""
        with storage.read(self.path / "call.npz", _KIND) as arrays:
            broadcasts = [
                Broadcast(arrays[f"pub{i}/sets"], arrays[f"pub{i}/slots"], precision, {})
                for i, precision in enumerate(arrays["precisions"].tolist())
            ]
            fields = {name: arrays[name].item() for name in _PLAIN_FIELDS if name in arrays}
            return StoredCall(broadcasts, **fields)

    def write_set(self, number: int, measurement: Measurement) -> None:
        """Write a parameter set as an ordinary record file."""
        storage.write(self.path / f"set{number}.npz", "record", pack_measurement(measurement))

    def read_set(self, number: int) -> Measurement:
        """Invert :meth:`write_set`."""
        with storage.read(self.path / f"set{number}.npz", "record") as arrays:
            return unpack_measurement(arrays)

    def write_round(
        self, number: int, sets: Sequence[OpenSet], submissions: Sequence[Submission]
    ) -> None:
        """Write the round that is about to be submitted."""
        arrays = {"round": np.array(number), "sets": np.array([item.number for item in sets])}
        arrays["job_shots"] = np.array([submission.shots for submission in submissions])
        for item in sets:
            names, rows, flips = zip(*item.orders, strict=True)
            fields = {"physical": np.array(item.qubits), **_numbered("flips", flips)}
            fields |= {"order_experiments": np.array(names), "order_rows": np.array(rows)}
            fields |= nest("pool", {name: np.array(key) for name, key in item.pool_keys.items()})
            arrays |= nest(f"set{item.number}", fields | pack_measurement(item.measurement))
        arrays |= _numbered("pieces", [submission.pieces for submission in submissions])
        storage.write(self.path / "round.npz", _KIND, arrays)

    def read_round(self) -> tuple[int, list[OpenSet], list[Submission]] | None:
        """Return the round that is out, if there is one."""
        if not (self.path / "round.npz").exists():
            return None
        with storage.read(self.path / "round.npz", _KIND) as arrays:
            sets = [_open_set(n, under(f"set{n}", arrays)) for n in arrays["sets"].tolist()]
            jobs = zip(arrays["job_shots"].tolist(), _listed("pieces", arrays), strict=True)
            return int(arrays["round"]), sets, [Submission(*job) for job in jobs]

    def end_round(self) -> None:
        """Remove the round's file, once its outcomes are in the sets' own."""
        (self.path / "round.npz").unlink(missing_ok=True)

    def count_rounds(self) -> int:
        """Return how many rounds an unfinished call has begun to submit."""
        if (stored := self.read_round()) is not None:
            return stored[0]
        return len(list(self.path.glob("job*.0-outcomes.npz")))

    def job(self, round_number: int, index: int) -> JobFiles:
        """Return the files of one job."""
        return JobFiles(self.path, f"job{round_number}.{index}")

    @property
    def job_id(self) -> str:
        """The id of the call."""
        return self.path.name.partition("-")[2]

    def mark(self, fingerprint: str) -> None:
        """Say that the call is unfinished, in a file beside the folder."""
        marker = self.path.parent / f"{fingerprint}.unfinished"
        if not marker.exists() or marker.read_text() != self.job_id:
            marker.write_text(self.job_id)

    def close(self) -> bool:
        """Drop what only an unfinished call needs. Return whether it was one."""
        markers = [own for own, folder in unfinished(self.path.parent) if folder.path == self.path]
        for path in markers:
            path.unlink()
        if not (self.path / "round.npz").exists():
            for path in (*self.path.glob("job*-pubs.npz"), *self.path.glob("job*-outcomes.npz")):
                path.unlink()
        return bool(markers)


def calls_in(root: Path) -> list[CallFolder]:
    """Return the calls of a checkpoint, oldest first."""
    return [CallFolder(path.parent) for path in sorted(root.glob("*/call.npz"))]


def unfinished(root: Path) -> list[tuple[Path, CallFolder]]:
    """Return the calls that have a marker, each after it, oldest first."""
    markers = {path.read_text(): path for path in root.glob("*.unfinished")}
    calls = calls_in(root) if markers else []
    return [(markers[folder.job_id], folder) for folder in calls if folder.job_id in markers]


class JobFiles:
    """The PUBs, id and outcomes of one job."""

    def __init__(self, folder: Path, name: str) -> None:
        self.tag = f"lbcs-{folder.name[-12:]}-{name}"
        self._pubs, self._id, self._outcomes = (
            folder / f"{name}-{part}.npz" for part in ("pubs", "id", "outcomes")
        )

    def write_pubs(self, pubs: Pubs, digest: str) -> None:
        """Write what is to be submitted, with a digest of its whole round."""
        buffer = io.BytesIO()
        qpy.dump([circuit for circuit, _ in pubs], buffer)
        arrays = {"qpy": np.frombuffer(buffer.getvalue(), np.uint8), "digest": np.array(digest)}
        storage.write(self._pubs, _KIND, arrays | _numbered("table", [table for _, table in pubs]))

    def read_pubs(self) -> Pubs:
        """Return what was to be submitted."""
        with storage.read(self._pubs, _KIND) as arrays:
            circuits = qpy.load(io.BytesIO(arrays["qpy"].tobytes()))
            return list(zip(circuits, _listed("table", arrays), strict=True))

    def read_digest(self) -> str | None:
        """Return the digest of the job's round, if it was written."""
        if not self._pubs.exists():
            return None
        with storage.read(self._pubs, _KIND) as arrays:
            return str(arrays["digest"])

    def write_id(self, job_id: str) -> None:
        """Write the job's id."""
        storage.write(self._id, _KIND, {"id": job_id})

    def read_id(self) -> str | None:
        """Return the job's id, if it was written."""
        if not self._id.exists():
            return None
        with storage.read(self._id, _KIND) as arrays:
            return str(arrays["id"])

    def write_outcomes(self, results: Sequence[Outcomes]) -> None:
        """Write what came back."""
        arrays = _numbered("outcomes", [own.bits for own in results])
        storage.write(
            self._outcomes, _KIND, arrays | _numbered("shots", [x.shots for x in results])
        )

    def read_outcomes(self) -> list[Outcomes] | None:
        """Return what came back, if it was written."""
        if not self._outcomes.exists():
            return None
        with storage.read(self._outcomes, _KIND) as arrays:
            words, shots = _listed("outcomes", arrays), _listed("shots", arrays)
            if not shots:  # Version 1, whose rows are all equally long.
                return [Outcomes.of(own) for own in words]
            return [Outcomes(n, own, len(n)) for n, own in zip(shots, words, strict=True)]


def _open_set(number: int, arrays: Arrays) -> OpenSet:
    measurement, qubits = unpack_measurement(arrays), tuple(arrays["physical"].tolist())
    rows, flips = arrays["order_rows"].tolist(), _listed("flips", arrays)
    keys = {name: str(key) for name, key in under("pool", arrays).items()}
    names = arrays.get("order_experiments", np.zeros(0)).tolist()
    if "plans" in arrays:  # Version 1, whose last order may be a calibration with no batch.
        names = [CIRCUIT] * int(arrays["plans"]) + [BLANK.name] * (len(rows) - int(arrays["plans"]))
        samples = {BLANK.name: Sample(), **measurement.samples}
        if BLANK.name in names:
            design, pairs = TableDesign.in_z(len(qubits)), np.zeros(rows[-1] // 2, int)
            blank = Batch(design, design.bases, pairs[:1], np.ones(1), pairs, pairs, flips[0][:0])
            samples[BLANK.name] = samples[BLANK.name].extended([blank], [0.0])
        if len(flips[0]):
            measurement = replace(measurement, mitigation=ReadoutMitigation(), samples=samples)
            keys = {BLANK.name: BLANK.name}
    return OpenSet(number, measurement, qubits, keys, list(zip(names, rows, flips, strict=True)))


def _numbered(name: str, items: Sequence[np.ndarray]) -> Arrays:
    return nest(name, {str(index): item for index, item in enumerate(items)})


def _listed(name: str, arrays: Arrays) -> list[np.ndarray]:
    items = under(name, arrays)
    return [items[str(index)] for index in range(len(items))]
