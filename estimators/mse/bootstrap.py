"""Run a method's replicates. Each has its own random stream, so chunking changes nothing."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from povertymap.estimators.data import Floats
from povertymap.estimators.method_interface import FittedMethod
from povertymap.estimators.mse.subarea_sums import SubareaSummary, SubareaSums
from povertymap.inputs.work import Mapper, Progress

CHUNK = 25
REPLICATE_STREAM = 0

_libraries = cache(ThreadpoolController)  # finding them takes as long as a replicate


@dataclass(frozen=True)
class Replicates:
    estimate: Floats  # (B, T, I, P) before benchmarking
    truth: Floats  # (B, I, P)
    direct: Floats  # (B, I, R)
    unconverged: int
    subareas: SubareaSums | None = None


@dataclass(frozen=True)
class _Chunk:
    fitted: FittedMethod
    seed: int
    summary: SubareaSummary | None

    def __call__(self, numbers: range) -> Replicates:
        streams = (
            np.random.SeedSequence(self.seed, spawn_key=(REPLICATE_STREAM, n)) for n in numbers
        )
        drawn, sums = [], None
        with _libraries().limit(limits=1):
            for rng in map(np.random.default_rng, streams):
                replicate = self.fitted.replicate(rng)
                if self.summary and replicate.subareas:
                    sums = self.summary(replicate.subareas, rng).after(sums)
                drawn.append(replace(replicate, subareas=None))
        return Replicates(
            np.array([each.estimate for each in drawn]),
            np.array([each.truth for each in drawn]),
            np.array([each.direct for each in drawn]),
            sum(not each.converged for each in drawn),
            sums,
        )


def run_replicates(
    fitted: FittedMethod,
    count: int,
    seed: int,
    mapper: Mapper,
    progress: Progress,
    summary: SubareaSummary | None = None,
) -> Replicates:
    """`count` pairs of estimate and truth, for MSE = mean((estimate - truth)^2)."""
    chunks = [range(first, min(first + CHUNK, count)) for first in range(0, count, CHUNK)]
    parts, sums = [], None
    progress("Bootstrap", 0, count)
    for chunk, part in zip(chunks, mapper(_Chunk(fitted, seed, summary), chunks), strict=True):
        sums = part.subareas and part.subareas.after(sums)
        parts.append(replace(part, subareas=None))
        progress("Bootstrap", chunk.stop, count)
    return Replicates(
        np.concatenate([part.estimate for part in parts]),
        np.concatenate([part.truth for part in parts]),
        np.concatenate([part.direct for part in parts]),
        sum(part.unconverged for part in parts),
        sums,
    )
