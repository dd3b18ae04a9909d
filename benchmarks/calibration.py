"""SUCHAI-3's magnetometer calibrated against the IGRF, and then the filter's innovations.

The flight data (SPEL, Universidad de Chile) have no true attitude, so this shows only how well
the filter predicts the next reading of the field.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from attitude_estimation import Config, Estimator, ImuSample, MagSample
from attitude_estimation.calibration.magnetometer import Calibration, calibrate
from attitude_estimation.calibration.samples import read_samples
from attitude_estimation.geometry.algebra import Array
from attitude_estimation.recordings import open_recording
from attitude_estimation.recordings.recording import Recording
from attitude_estimation.references.sky import Sky
from benchmarks.broad import DATA

FLIGHT = DATA / "suchai"
IN_ORBIT = Config(world_frame="gcrs", tle=str(FLIGHT / "suchai3.tle"))


@dataclass(frozen=True)
class Innovations:
    """For each reading that follows an estimate by one second: the angle (rad) from the predicted
    field, and the filter's own chi-square, of two degrees of freedom."""

    angle: Array
    chi2: Array
    rejected: int
    sigma: Array
    gyro_bias: Array


def open_flight() -> Recording:
    return open_recording(
        FLIGHT / "2023-09-04.csv",
        columns={"gyro": ["acc_x", "acc_y", "acc_z"]},  # as the telemetry names them
        units={"gyro": "deg/s", "mag": "milligauss"},
    )


def calibrate_flight() -> Calibration:
    with open_flight() as recording:
        samples = read_samples(recording, IN_ORBIT)
    return calibrate(samples.raw, samples.strength)


def run_filter(calibration: Calibration) -> Innovations:
    config = replace(
        IN_ORBIT,
        **{f"mag_bias_{axis}": b for axis, b in zip("xyz", calibration.offset, strict=True)},
        mag_matrix=tuple(calibration.matrix.ravel()),
        magnetic_field_stddev=calibration.residual,
    )
    estimator, sky = Estimator(config, on_notice=lambda notice: None), Sky(config)
    rows, last, reading = [], None, None
    with open_flight() as recording:
        for _, item in recording:
            estimate = estimator.add(item)
            if isinstance(item, MagSample):
                reading = item
            elif isinstance(item, ImuSample) and estimate:
                if last and reading and reading.time == item.time == last.time + 1 and estimate.dof:
                    turn = Rotation.from_rotvec(item.gyro - last.gyro_bias)
                    predicted = (last.rotation * turn).inv().apply(sky.magnetic_field(item.time))
                    seen = calibration.matrix @ (reading.field - calibration.offset)
                    angle = np.arctan2(np.linalg.norm(np.cross(predicted, seen)), predicted @ seen)
                    sigma = np.sqrt(estimate.covariance.trace())
                    rows.append((angle, estimate.chi2, sigma, *estimate.gyro_bias))
                last = estimate
    table, field = np.array(rows), estimator.health.sensors["imu/mag", ""]
    return Innovations(table[:, 0], table[:, 1], field.rejected, table[:, 2], table[:, 3:])


def main() -> None:
    if not FLIGHT.is_dir():
        print(f"No flight data in {FLIGHT}; set ATTITUDE_ESTIMATION_DATA.")
        return
    fit = calibrate_flight()
    print(
        f"SUCHAI-3, {fit.samples} readings over {fit.coverage:.0%} of all directions. Strength "
        f"against the IGRF: {1e6 * fit.raw_residual:.1f} µT RMS raw, "
        f"{1e6 * fit.residual:.2f} µT calibrated.\n"
    )
    run = run_filter(fit)
    angle, bias = np.degrees(run.angle), np.degrees(run.gyro_bias[:, 0])
    figures = {
        "Innovations": f"{len(angle)}, with {run.rejected} readings rejected",
        "Angle from the predicted field": f"{np.sqrt(np.mean(angle**2)):.1f}° RMS, "
        f"{np.median(angle):.1f}° median, {angle.max():.0f}° at most",
        "Mean χ² per degree of freedom": f"{run.chi2.mean() / 2:.2f}",
        "Beyond the 99.7% bound": f"{np.mean(run.chi2 > chi2.ppf(0.997, 2)):.2%}",
        "Attitude error that the filter claims": f"{np.degrees(np.median(run.sigma)):.1f}° median",
        "Estimated gyro bias about x": f"{bias.min():.1f} to {bias.max():.1f}°/s",
    }
    for name, value in figures.items():
        print(f"{name:40}{value}")


if __name__ == "__main__":
    main()
