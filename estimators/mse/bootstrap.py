"""Run a method's replicates. Each has its own random stream, so chunking changes nothing."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from povertymap.estimators.benchmarking.adjustment import Benchmark
from povertymap.estimators.data import Floats
from povertymap.estimators.method_interface import FittedMethod
from povertymap.inputs.work import Mapper, Progress

CHUNK = 25
REPLICATE_STREAM = 0

_libraries = cache(ThreadpoolController)  # finding them takes as long as a replicate


@dataclass(frozen=True)
class Replicates:
    estimate: (
        Floats  # (B, I, P) in the last epoch, benchmarked if the specification repeats that step
    )
    truth: Floats  # (B, I, P)
    unconverged: int


@dataclass(frozen=True)
class _Chunk:
    fitted: FittedMethod
    benchmark: Benchmark | None
    seed: int

    def __call__(self, numbers: range) -> Replicates:
        estimates, truths, unconverged = [], [], 0
        with _libraries().limit(limits=1):
            for number in numbers:
                stream = np.random.SeedSequence(self.seed, spawn_key=(REPLICATE_STREAM, number))
                drawn = self.fitted.replicate(np.random.default_rng(stream))
                estimate = drawn.estimate[-1]
                if self.benchmark:
                    shifts = self.benchmark.shifts(drawn.estimate[0], drawn.direct)
                    estimate = self.benchmark.apply(estimate, shifts)
                estimates.append(estimate)
                truths.append(drawn.truth)
                unconverged += not drawn.converged
        return Replicates(np.array(estimates), np.array(truths), unconverged)


def run_replicates(
    fitted: FittedMethod,
    benchmark: Benchmark | None,
    count: int,
    seed: int,
    mapper: Mapper,
    progress: Progress,
) -> Replicates:
    """`count` pairs of estimate and truth, for MSE = mean((estimate - truth)^2)."""
    chunks = [range(first, min(first + CHUNK, count)) for first in range(0, count, CHUNK)]
    parts = []
    progress("Bootstrap", 0, count)
    for chunk, part in zip(chunks, mapper(_Chunk(fitted, benchmark, seed), chunks), strict=True):
        parts.append(part)
        progress("Bootstrap", chunk.stop, count)
    return Replicates(
        np.concatenate([part.estimate for part in parts]),
        np.concatenate([part.truth for part in parts]),
        sum(part.unconverged for part in parts),
    )
