"""Samplers that let a test see, or spoil, what the estimator sends."""

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer.primitives import SamplerV2 as AerSampler


class Finished:
    def __init__(self, name, result):
        self._name, self._result = name, result

    def job_id(self):
        return self._name

    def status(self):
        return "ERROR" if isinstance(self._result, Exception) else "DONE"

    def result(self):
        if isinstance(self._result, Exception):
            raise self._result
        return self._result


class SpySampler(BaseSamplerV2):
    """Runs on noiseless Aer, notes each job, and can misread bits or fail.

    ``misread`` has a row for each measured qubit: the chances of reading 0 as 1, and 1 as 0.
    """

    def __init__(self, rng=0, misread=None, failing=()):
        self.jobs = []
        self._rng = np.random.default_rng(rng)
        self._misread = misread
        self._failing = failing

    @property
    def shots(self):
        return sum(pub.size * pub.shots for job in self.jobs for pub in job)

    @property
    def rows(self):
        return sum(pub.size for job in self.jobs for pub in job)

    def run(self, pubs, *, shots=None):
        self.jobs.append([SamplerPub.coerce(pub, shots) for pub in pubs])
        name = f"spy-{len(self.jobs)}"
        if len(self.jobs) in self._failing:
            return Finished(name, RuntimeError("the fridge warmed up"))
        return Finished(name, PrimitiveResult([self._sample(pub) for pub in self.jobs[-1]]))

    def _sample(self, pub):
        sampler = AerSampler(seed=int(self._rng.integers(2**50)))
        data = dict(sampler.run([pub]).result()[0].data)
        if self._misread is not None:
            name = pub.circuit.cregs[-1].name
            bits = data[name].to_bool_array(order="little")
            zero, one = np.array(self._misread)[: bits.shape[-1]].T
            bits = bits ^ (self._rng.random(bits.shape) < np.where(bits, one, zero))
            data[name] = BitArray.from_bool_array(bits, order="little")
        return SamplerPubResult(DataBin(**data, shape=pub.shape))
