"""A spacecraft's columns in a CSV file."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.exports import table
from support.orbit import EPOCH, TLE, in_orbit

from attitude_estimation.cli.main import main
from attitude_estimation.references.earth import itrs_from_gcrs

SKY, RATE = in_orbit(), np.array([0.02, -0.05, 0.03])
TIME = EPOCH + 600.0 + np.arange(40.0)
TRUTH = Rotation.from_rotvec((1.0, 0.5, 2.0)) * Rotation.from_rotvec(np.outer(TIME - TIME[0], RATE))
PLACE = np.array([SKY.position(time) for time in TIME])
FIXED = np.array([itrs_from_gcrs(time) @ place for time, place in zip(TIME, PLACE, strict=True)])
ORBIT = "-p", "tle:=orbit.tle"


def seen(name):
    return TRUTH.inv().apply([SKY.direction(name, time) for time in TIME])


SUN, NADIR = seen("sun"), seen("nadir")
FIELD = TRUTH.inv().apply([SKY.magnetic_field(time) for time in TIME])
DIODES = 800.0 * np.maximum(np.hstack((SUN, -SUN)), 0.0)
FACES = "photodiodes=a:+x,b:y,c:0:0:2,d:-x,e:-Y,f:-z"


@pytest.fixture
def replay(tmp_path, monkeypatch, capsys):
    """Gives the last error in degrees and what it printed, or with a status of 2 only that."""
    monkeypatch.chdir(tmp_path)
    Path("orbit.tle").write_text(TLE)

    def run(header, columns, *flags, status=0, source="in.csv"):
        rates = np.tile(RATE, (len(TIME), 1))
        Path("in.csv").write_text(table(f"time,gx,gy,gz,{header}", TIME, rates, *columns))
        outputs = "-o", "out.csv", "-o", "out.json", "--force"
        actual = main(["replay", *source.split(), "-p", "world_frame:=gcrs", *flags, *outputs])
        printed = "".join(capsys.readouterr())
        assert actual == status, printed
        if status:
            return printed
        faults = json.loads(Path("out.json").read_text())["estimators"][0]["faults"]
        assert not [fault for fault in faults if fault["code"] != "reference"]
        last = Rotation.from_quat(np.loadtxt("out.csv", delimiter=",", skiprows=1)[-1, 1:5])
        return np.degrees((last * TRUTH[-1].inv()).magnitude()), printed

    return run


@pytest.mark.parametrize(
    ("header", "columns", "flags"),
    [
        ("sun_x,sun_y,sun_z,nadir_x,nadir_y,nadir_z", (SUN, NADIR), ORBIT),
        ("SunX,SunY,SunZ,mx,my,mz,eci_x,eci_y,eci_z", (SUN, FIELD, PLACE), ()),
        ("sun_x,sun_y,sun_z,mx,my,mz,ecef_x_km,ecef_y_km,ecef_z_km", (SUN, FIELD, FIXED / 1e3), ()),
        ("st_q0,st_q1,st_q2,st_q3", (np.roll(TRUTH.as_quat(), 1, axis=1),), ()),
        ("a,b,c,d", (TRUTH.as_quat(),), ("--columns", "tracker=a,b,c,d", "--smooth")),
        (
            "a,b,c,d,e,f,h,i,j",
            (NADIR, -PLACE, SUN),
            ("--columns", "vector=a,b,c,d,e,f", "--columns", "sun2=h,i,j", *ORBIT),
        ),
        (
            "a,b,c,d,e,f,mx,my,mz",
            (DIODES, FIELD),
            ("--columns", FACES, "--full-sun", "800", "--sigma", "photodiodes=0.01", *ORBIT),
        ),
    ],
)
def test_each_kind_gives_the_attitude(replay, header, columns, flags):
    error, printed = replay(header, columns, *flags)
    assert error < 0.2
    assert "unused" not in printed


def test_a_sigma_and_a_mounting(replay):
    mounted = TRUTH * Rotation.from_euler("xyz", (0.0, 0.5, 1.0))
    flags = "--sigma", "tracker=36arcsec", "-p", "mountings:=['tracker 0 0.5 1']"
    error, printed = replay("tracker_x,tracker_y,tracker_z,tracker_w", [mounted.as_quat()], *flags)
    assert error < 0.01
    assert "with a sigma of 0.01°" in printed


def test_a_file_for_each_sensor_and_a_sun_sensor_that_reads_zero(replay):
    Path("sun.csv").write_text(table("time,x,y,z", TIME, SUN * (TIME % 2)[:, None]))
    assert replay("mx,my,mz", [FIELD], *ORBIT, source="in.csv sun.csv")[0] < 0.2


def test_on_the_ground_such_names_are_left_alone(replay):
    columns = np.tile((0.0, 0.0, 9.8), (len(TIME), 1)), SUN
    _, printed = replay("ax,ay,az,sun_x,sun_y,sun_z", columns, "-p", "world_frame:=enu")
    assert "unused: sun_x, sun_y, sun_z" in printed


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--columns", FACES), "pass --full-sun"),
        (("--columns", "photodiodes=a,b"), "photodiodes=NAME:-x"),
        (("--columns", "photodiodes=a:0:0:0"), "no direction"),
        (("--columns", "sun=a,b"), "sun=X,Y,Z"),
        (("--columns", "sun=a,b,q"), "no column 'q'"),
        (("--sigma", "sun=wide"), "is no sigma"),
        (("--sigma", "sun=-1"), "is no sigma"),
        (("--sigma", "gyro=1"), "--sigma takes one of"),
        (("--full-sun", "0"), "above zero"),
    ],
)
def test_a_mistake_is_named(replay, flags, cause):
    assert cause in replay("a,b,c,d,e,f", [DIODES], *flags, status=2)
