import math

from povertymap.inputs.compiled import compiled


def test_a_kernel_with_nowhere_to_be_cached_still_runs_and_divides_as_numpy_does():
    assert compiled(eval("lambda x: 1 / x"))(0.0) == math.inf
