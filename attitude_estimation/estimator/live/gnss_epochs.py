"""The estimator gnss: each epoch of carrier phases is solved alone, once its integers have held."""

import math

from attitude_estimation.errors import UnobservableError
from attitude_estimation.filters.base import Phases
from attitude_estimation.parameters.solvers import SolverParameters
from attitude_estimation.solvers.angles.minimum import Prior
from attitude_estimation.solvers.gnss.epoch import UNKNOWN_BIAS
from attitude_estimation.solvers.gnss.integers import MISFIT, count_directions, fix_integers
from attitude_estimation.solvers.gnss.probation import Probation, with_advice
from attitude_estimation.solvers.gnss.solve import checked_epoch, solve_gnss
from attitude_estimation.solvers.solution import Solution

MOST_RECEIVERS = 16
ONE_BASELINE = (
    "an attitude needs two baselines that are not parallel, or one and an accelerometer on the "
    "ground; mekf can also join one to any other sensor"
)


def has_one_direction(seen: Phases) -> bool:
    return count_directions(seen.baselines[seen.locked.any(axis=1)]) < 2


class GnssEpochs:
    def __init__(self) -> None:
        self._probations: dict[tuple[str, float, int], Probation] = {}

    def solve(self, config: SolverParameters, seen: Phases, tilt: Prior | None) -> Solution | None:
        """None while the integers are on probation. ``tilt`` is for a lone baseline."""
        if tilt is None and has_one_direction(seen):
            raise UnobservableError(ONE_BASELINE)
        bias = config.gnss_line_bias_stddev if config.gnss_common_clock else math.inf
        arrays = seen.baselines, seen.sightlines, seen.phases, seen.sigma, seen.wavelength
        if (integers := seen.integers) is None:
            bias = math.inf if bias > UNKNOWN_BIAS else bias
            epoch = checked_epoch(*arrays, seen.locked, bias)
            fix, common_clock = fix_integers(epoch, tilt), config.gnss_common_clock
            key = seen.sensor[1], round(seen.wavelength, 3), len(seen.baselines)
            probation = self._probations.pop(key, Probation())
            probation = probation.after(fix, epoch, seen.satellites, common_clock)
            self._probations = dict([*self._probations.items(), (key, probation)][-MOST_RECEIVERS:])
            if fix.problem == MISFIT:
                raise UnobservableError(with_advice(MISFIT, common_clock))
            if problem := fix.problem or probation.problem:
                raise UnobservableError(problem)
            if not probation.has_passed:
                return None
            integers = fix.integers
        return solve_gnss(
            *arrays,
            integers,
            locked=seen.locked,
            line_bias_sigma=bias,
            prior=tilt.quaternion if tilt else None,
            prior_covariance=tilt.covariance if tilt else None,
        )
