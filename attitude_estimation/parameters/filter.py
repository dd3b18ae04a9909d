"""Parameters for the filters: gates, motion without a gyro, and the published variants."""

from dataclasses import dataclass

from attitude_estimation.parameters.declaration import parameter


@dataclass(frozen=True, kw_only=True)
class FilterParameters:
    motion: str = parameter(
        "any",
        "",
        "How the body moves, for mekf with an accelerometer. any weighs every kind.",
        choices=("any", "carried", "wheeled", "flying"),
    )
    velocity_sigma: float = parameter(
        0.1, "m/s", "Noise of one velocity sample whose own is zero.", low=1e-4, high=100.0
    )
    gate_sigma: float = parameter(
        4.0,
        "",
        "The MEKF sets aside an observation this many standard deviations out. Zero: never.",
        low=0.0,
        high=1e3,
    )
    gate_timeout: float = parameter(
        3.0,
        "s",
        "How long a fresh start must fit better than the MEKF before it takes over. Keep it "
        "above the period of the best sensor.",
        low=0.0,
        high=1e5,
    )
    inertia: tuple[float, ...] = parameter(
        (0.0, 0.0, 0.0),
        "kg m²",
        "For Euler's equations when there is no gyro: the diagonal, or all nine row by row. "
        "Zeros: the rate is a random walk.",
        lengths=(3, 9),
        low=-1e12,
        high=1e12,
    )
    torque_noise: float = parameter(
        0.0, "N m √s", "Density of the unknown torque, with an inertia.", low=0.0, high=1e6
    )
    rate_walk: float = parameter(
        0.0,
        "rad/s/√s",
        "Random walk of the rate when there is no gyro. With this and torque_noise at zero, "
        "the MEKF learns it.",
        low=0.0,
        high=100.0,
    )
    rate_sigma: float = parameter(
        0.2, "rad/s", "Rate at the start, when there is no gyro.", low=1e-9, high=100.0
    )
    mekf_error: str = parameter(
        "rotation_vector",
        "",
        "How the MEKF's three error angles stand for a rotation.",
        choices=("rotation_vector", "vector_part", "gibbs", "mrp"),
    )
    mekf_vector_model: str = parameter(
        "vector",
        "",
        "A direction enters the MEKF as a vector, or as Reynolds's two quaternion constraints.",
        choices=("vector", "reynolds"),
    )
    additive_normalization: str = parameter(
        "project",
        "",
        "How the additive EKF keeps its quaternion at unit length.",
        choices=("none", "normalize", "project", "norm_measurement", "free", "unit_measurement"),
    )
    fading_time: float = parameter(
        0.0,
        "s",
        "Memory of filter_quest and request. Zero: computed from the gyro's noise and bias.",
        low=0.0,
        high=1e9,
    )
