import pytest

from qiskit_lbcs.execution import retries


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(retries, "PAUSES", tuple(pause / 1000 for pause in retries.PAUSES))
