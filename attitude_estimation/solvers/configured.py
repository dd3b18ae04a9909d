"""The solvers, with a ``Config``'s parameters applied."""

from attitude_estimation.geometry.algebra import Array
from attitude_estimation.parameters.solvers import SolverParameters
from attitude_estimation.solvers.angles.solve import solve_angles
from attitude_estimation.solvers.solution import Solution
from attitude_estimation.solvers.vectors.solve import VECTOR_SOLVERS, solve


def solve_directions(
    config: SolverParameters, method: str, body: Array, reference: Array, sigma: Array
) -> Solution:
    values = {
        "mixing_angle": config.mixing_angle,
        "iterations": config.solver_iterations if config.solver_iterations >= 0 else None,
    }
    options = {name: values[name] for name in VECTOR_SOLVERS[method].options if name in values}
    return solve(body, reference, sigma, method, drop_outliers=config.drop_outliers, **options)


def solve_angle_values(
    config: SolverParameters,
    axes: Array,
    references: Array,
    values: Array,
    covariance: Array,
    initial: Array | None = None,
) -> Solution:
    """A tie has ``alternatives``, and is not ``valid`` unless ``initial`` breaks it."""
    return solve_angles(axes, references, values, covariance=covariance, initial=initial)
