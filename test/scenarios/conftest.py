import numpy as np
import pytest

from benchmarks.satellite import nees_bounds, pooled, run


@pytest.fixture
def consistent():
    """Run a scenario on several seeds, hold its covariance to its errors, and return them."""

    def check(scenario, runs, start, end, **parameters):
        errors = pooled(run(scenario, seed, end, **parameters) for seed in range(runs))
        errors = errors.between(start)
        low, high = nees_bounds(runs)
        print(f"mean NEES {errors.nees.mean():.2f}, {np.degrees(errors.rms):.3g} deg RMS")
        assert low < errors.nees.mean() < high
        return errors

    return check
