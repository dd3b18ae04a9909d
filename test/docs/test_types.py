"""What a user's editor and type checker see of the package, and what importing it costs."""

import subprocess
import sys

from support.installation import ROOT

import attitude_estimation as ae

PROGRAM = """
import attitude_estimation as ae
estimator = ae.Estimator(ae.Config(gyro_noise=1e-3))
estimate = estimator.add(ae.ImuSample(0.0, (0, 0, 0), [0, 0, 9.8]))
track = ae.estimate_imu([0.0], [[0, 0, 0]], [[0, 0, 9.8]], config={"use_mag": False})
ae.solve([[1, 0, 0]], [[1, 0, 0]], 0.1, "quest", iterations=2).covariance.trace()
estimate.quaternion  # wrong: it may be None
estimator.config.gyro_nosie  # wrong
ae.Config(gyro_noise="high")  # wrong
estimator.add(track)  # wrong
ae.solv  # wrong
"""


def test_mypy_sees_every_public_name_and_finds_a_users_mistakes(tmp_path):
    program = tmp_path / "user.py"
    program.write_text(PROGRAM + "".join(f"reveal_type(ae.{name})\n" for name in ae.__all__))
    command = [sys.executable, "-m", "mypy", program]  # from the root, to share its cache
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.splitlines()
    errors = [int(line.split(":")[1]) for line in printed if ": error:" in line]
    assert errors == [i for i, line in enumerate(PROGRAM.split("\n"), 1) if "# wrong" in line]
    revealed = [line for line in printed if "Revealed type" in line]
    assert len(revealed) == len(ae.__all__)
    assert [line for line in revealed if line.endswith('is "Any"')] == []


def test_every_public_name_has_a_docstring_of_its_own():
    assert [name for name in ae.__all__ if not getattr(ae, name).__doc__] == []
    assert [name for name in ae.__all__ if getattr(ae, name).__doc__.startswith(f"{name}(")] == []


def test_importing_the_package_loads_no_library():
    code = "import attitude_estimation, sys; print(*{'numpy', 'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
