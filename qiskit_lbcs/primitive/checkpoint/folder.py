"""The files of one call in a checkpoint folder, as ``docs/record-format.md`` describes them."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, qpy

from qiskit_lbcs.execution.submissions import Submission
from qiskit_lbcs.primitive.pubs import Broadcast, Spent
from qiskit_lbcs.records import storage
from qiskit_lbcs.records.record import Record
from qiskit_lbcs.records.storage import Arrays, nest, under

_KIND = "checkpoint"


@dataclass(frozen=True, eq=False)
class OpenSet:
    """A parameter set in a round that is out.

    The last ``plans`` batches of its record await their outcomes. ``flips`` and ``rows`` have an
    entry for the order of each, and one more if the set also ordered a calibration.
    """

    number: int
    spent: Spent
    qubits: np.ndarray
    plans: int
    rows: list[int]
    flips: list[np.ndarray]


class CallFolder:
    """Reads and writes one call's folder. Every write is atomic."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def write_call(
        self, broadcasts: Sequence[Broadcast], fingerprint: str, fixed_shots: bool
    ) -> None:
        """Start the folder."""
        self.path.mkdir(parents=True)
        arrays = {"fingerprint": np.array(fingerprint), "fixed_shots": np.array(fixed_shots)}
        arrays["precisions"] = np.array([broadcast.precision for broadcast in broadcasts])
        for index, broadcast in enumerate(broadcasts):
            arrays |= nest(f"pub{index}", {"sets": broadcast.sets, "slots": broadcast.slots})
        storage.write(self.path / "call.npz", _KIND, arrays)

    def read_call(self) -> tuple[list[Broadcast], str, bool]:
        """Invert :meth:`write_call`."""
        with storage.read(self.path / "call.npz", _KIND) as arrays:
            return (
                [
                    Broadcast(arrays[f"pub{i}/sets"], arrays[f"pub{i}/slots"], precision, {})
                    for i, precision in enumerate(arrays["precisions"].tolist())
                ],
                str(arrays["fingerprint"]),
                bool(arrays["fixed_shots"]),
            )

    def write_set(self, number: int, spent: Spent) -> None:
        """Write a parameter set as an ordinary record file."""
        storage.write(self.path / f"set{number}.npz", "record", _pack_spent(spent))

    def read_set(self, number: int) -> Spent:
        """Invert :meth:`write_set`."""
        with storage.read(self.path / f"set{number}.npz", "record") as arrays:
            return _unpack_spent(arrays)

    def write_round(
        self, number: int, sets: Sequence[OpenSet], submissions: Sequence[Submission]
    ) -> None:
        """Write the round that is about to be submitted."""
        arrays = {"round": np.array(number), "sets": np.array([item.number for item in sets])}
        arrays["job_shots"] = np.array([submission.shots for submission in submissions])
        for item in sets:
            fields = {"physical": item.qubits, "plans": np.array(item.plans)}
            fields |= {"order_rows": np.array(item.rows)} | _numbered("flips", item.flips)
            arrays |= nest(f"set{item.number}", fields | _pack_spent(item.spent))
        arrays |= _numbered("pieces", [submission.pieces for submission in submissions])
        storage.write(self.path / "round.npz", _KIND, arrays)

    def read_round(self) -> tuple[int, list[OpenSet], list[Submission]] | None:
        """Return the round that is out, if there is one."""
        if not (self.path / "round.npz").exists():
            return None
        with storage.read(self.path / "round.npz", _KIND) as arrays:
            sets = []
            for number in arrays["sets"].tolist():
                own = under(f"set{number}", arrays)
                details = int(own["plans"]), own["order_rows"].tolist(), _listed("flips", own)
                sets.append(OpenSet(number, _unpack_spent(own), own["physical"], *details))
            jobs = zip(arrays["job_shots"].tolist(), _listed("pieces", arrays), strict=True)
            return int(arrays["round"]), sets, [Submission(*job) for job in jobs]

    def end_round(self) -> None:
        """Remove the round's files, once its outcomes are in the sets' own."""
        (self.path / "round.npz").unlink(missing_ok=True)
        for path in self.path.glob("job*-*.npz"):
            if not path.name.endswith("-id.npz"):
                path.unlink()

    def job(self, round_number: int, index: int) -> JobFiles:
        """Return the files of one job."""
        return JobFiles(self.path, f"job{round_number}.{index}")

    def marker(self, fingerprint: str) -> Path:
        """Return the file that exists while a call with this fingerprint is unfinished."""
        return self.path.parent / f"{fingerprint}.unfinished"


class JobFiles:
    """The PUBs, id and outcomes of one job."""

    def __init__(self, folder: Path, name: str) -> None:
        self.tag = f"lbcs-{folder.name[-12:]}-{name}"
        self._pubs, self._id, self._outcomes = (
            folder / f"{name}-{part}.npz" for part in ("pubs", "id", "outcomes")
        )

    def write_pubs(self, pubs: Sequence[tuple[QuantumCircuit, np.ndarray]]) -> None:
        """Write what is to be submitted."""
        buffer = io.BytesIO()
        qpy.dump([circuit for circuit, _ in pubs], buffer)
        arrays = _numbered("table", [table for _, table in pubs])
        storage.write(
            self._pubs, _KIND, arrays | {"qpy": np.frombuffer(buffer.getvalue(), np.uint8)}
        )

    def read_pubs(self) -> list[tuple[QuantumCircuit, np.ndarray]]:
        """Invert :meth:`write_pubs`."""
        with storage.read(self._pubs, _KIND) as arrays:
            circuits = qpy.load(io.BytesIO(arrays["qpy"].tobytes()))
            return list(zip(circuits, _listed("table", arrays), strict=True))

    def write_id(self, job_id: str | None) -> None:
        """Write the job's id, or forget it."""
        if job_id is None:
            self._id.unlink(missing_ok=True)
        else:
            storage.write(self._id, _KIND, {"id": job_id})

    def read_id(self) -> str | None:
        """Return the job's id, if it was written."""
        if not self._id.exists():
            return None
        with storage.read(self._id, _KIND) as arrays:
            return str(arrays["id"])

    def write_outcomes(self, results: Sequence[np.ndarray]) -> None:
        """Write what came back."""
        storage.write(self._outcomes, _KIND, _numbered("outcomes", results))

    def read_outcomes(self) -> list[np.ndarray] | None:
        """Return what came back, if it was written."""
        if not self._outcomes.exists():
            return None
        with storage.read(self._outcomes, _KIND) as arrays:
            return _listed("outcomes", arrays)


def _pack_spent(spent: Spent) -> Arrays:
    return spent.record._pack() | {"spent": np.array([spent.shots, spent.rows])}


def _unpack_spent(arrays: Arrays) -> Spent:
    shots, rows = arrays["spent"].tolist()
    return Spent(Record._unpack(arrays), shots, rows)


def _numbered(name: str, items: Sequence[np.ndarray]) -> Arrays:
    return nest(name, {str(index): item for index, item in enumerate(items)})


def _listed(name: str, arrays: Arrays) -> list[np.ndarray]:
    items = under(name, arrays)
    return [items[str(index)] for index in range(len(items))]
