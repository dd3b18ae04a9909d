import contextlib
import math
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, strategies as st
from support.bags import read

from attitude_estimation.errors import InputError
from attitude_estimation.measurements import ImuSample, MagSample
from attitude_estimation.recordings.recording import Truth

HEADER = "time,gx,gy,gz,ax,ay,az,mx,my,mz"
START = 1_700_000_000
TABLE = np.column_stack(
    [
        START + np.arange(8) / 64,
        np.random.default_rng(0).normal(size=(8, 9)) * np.repeat([1, 10, 4e-5], 3),
    ]
)


def text(header=HEADER, scales=(1, 1, 1, 1), time=None):
    rows = (TABLE * np.repeat(scales, [1, 3, 3, 3])).tolist()
    lines = [",".join([(time or repr)(row[0]), *map(repr, row[1:])]) for row in rows]
    return "\n".join([header, *lines]) + "\n"


def names(time, *sensors, axes="xyz"):
    return ",".join([time, *(sensor.format(axis) for sensor in sensors for axis in axes)])


def iso(time, hours=0):
    return datetime.fromtimestamp(time, timezone(timedelta(hours=hours))).isoformat()


@pytest.fixture
def load(tmp_path):
    def run(content, **selection):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, **selection)

    return run


def assert_clean(recording, items):
    rows = [
        [imu.time, *imu.gyro, *imu.accel, *mag.field]
        for mag, imu in zip(items[::2], items[1::2], strict=True)
    ]
    np.testing.assert_allclose(rows, TABLE, rtol=1e-15)
    assert recording.warnings == []


CLEAN = text()
SENSOR_UNITS = "Gyroscope {} (deg/s)", "Accelerometer {} (g)", "Magnetometer {} (uT)"
SCALES = (1, 180 / math.pi, 1 / 9.80665, 1e6)
FORMS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , ").replace("\n", ",,\n"),
    "quoted commas": "\n".join(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(","))
        for line in CLEAN.split()
    ),
    "title": "Flight 7, gyro x and time test\nrate,100\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,,,,,\n"),
    "repeated header": CLEAN.replace("\n", f"\n{HEADER}\n", 3),
    "capitals": CLEAN.upper(),
    "true minus": CLEAN.replace(",-", ",−"),
    "underscores": text(names("timestamp", "gyro_{}", "accel_{}", "mag_{}")),
    "camel": text(names("TimeStamp", "Gyr{}", "Acc{}", "Mag{}", axes="XYZ")),
    "axis first": text(names("time_usec", "{}gyro", "{}acc", "{}mag"), (1e6, 1, 1, 1)),
    "indexed": text(names("t", "gyro_rad[{}]", "accelerometer_m_s2[{}]", "mag[{}]", axes="012")),
    "ros": text(
        names("header.stamp", "angular_velocity.{}", "linear_acceleration.{}", "magnetic_field.{}")
    ),
    "units": text(names("Time (s)", *SENSOR_UNITS, axes="XYZ"), SCALES),
    "code page": text(
        names("t", "g{} [°/s]", "a{} [m/s²]", "m{} [µT]"), (1, SCALES[1], 1, 1e6)
    ).encode("cp1252"),
    "unit suffixes": text(
        names("time_ms", "g{}_dps", "a{}_g", "m{}_gauss"), (1e3, *SCALES[1:3], 1e4)
    ),
    "unit row": text(HEADER + "\ns" + 3 * ",deg/s" + 3 * ",g" + 3 * ",uT", SCALES),
    "dashes for units": text(HEADER + "\ns" + 9 * ",-"),
    "wide digits": CLEAN.translate(str.maketrans("0123456789.", "０１２３４５６７８９．")),
    "euroc": text(
        names("#timestamp [ns]", "w_RS_S_{} [rad s^-1]", "a_RS_S_{} [m s^-2]", "m{}"),
        (1e9, 1, 1, 1),
    ),
    "unix ms": text(scales=(1e3, 1, 1, 1)),
    "unix us": text(scales=(1e6, 1, 1, 1)),
    "unix ns": text(time=lambda time: str(int(time * 64) * 15_625_000)),
    "two stamp columns": text(
        "stamp.sec,stamp.nanosec" + HEADER[4:], time=lambda t: f"{START},{t % 1 * 1e9:.0f}"
    ),
    "iso": text(time=lambda time: iso(time).replace("+00:00", "Z")),
    "iso zone": text(time=lambda time: iso(time, -5.5)),
    "iso bare": text(time=lambda time: iso(time)[:-6].replace("T", " ")),
    "date column": text("Date," + HEADER, time=lambda time: iso(time)[:-6].replace("T", ",")),
    "grouped digits": text(time=lambda time: f'"{time:,}"'),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_saving_gives_the_clean_result(load, form):
    assert_clean(*load(FORMS[form]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it is empty"),
        (HEADER, "no rows"),
        (CLEAN.partition("\n")[2], "no header"),
        ("time,gx,gy,gz\n0,1,2,3\n10,1,2,3\n", "advances by 10 a row.*--unit time"),
        ("gx,gy,gz\n1,2,3\n", "--columns time=NAME or --rate"),
        ("time,gx,gy\n0,1,2\n", "gyro has only the columns 'gx', 'gy'"),
        (CLEAN.replace("ax,ay,az", "gyro2_x,gyro2_y,gyro2_z"), "gyro could be any of"),
        (CLEAN.replace("ax,ay,az", "gx,gy,gz"), "gyro could be any of"),
        (CLEAN.replace("gx", "gx (furlongs)"), "'furlongs' is not a known unit"),
        (CLEAN.replace("gx,gy", "gx (deg/s),gy (rad/s)"), "differ in unit"),
        (text(time=lambda time: "01/02/2024 10:00"), "'01/02/2024 10:00'.*ISO 8601"),
        (CLEAN.replace(".", ","), "most rows cannot be read.*line 2: 20 cells under 10 names"),
        (CLEAN + f'{START + 1},"1,234",0,0', "line 10: the mark in '1,234'"),
        (b"PK\x03\x04" + bytes(range(256)), "save as CSV"),
        ("a," * 3000, "more than 2000 columns"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_is_ambiguous_is_refused_with_the_cause(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)


def test_flags_settle_what_the_file_does_not(load):
    columns = {
        "time": ["1"],
        "gyro": ["2", "3", "4"],
        "accel": ["5", "6", "7"],
        "mag": ["8", "9", "10"],
    }
    content = text(scales=SCALES).partition("\n")[2]
    assert_clean(*load(content, columns=columns, units={"gyro": "dps", "accel": "g", "mag": "µT"}))
    _, items = load("gx,gy,gz\n1,2,3\n\n4,5,6\n", rate=50)
    assert items == [ImuSample(0.0, (1, 2, 3)), ImuSample(0.02, (4, 5, 6))]


def test_a_bad_row_is_skipped_and_named_and_an_empty_sensor_is_absent(load):
    recording, items = load(HEADER + "\n0,1,2,3,4,5,6,,,\n.1,x,2,3,4,5,6,7,8,9\n.2,,,,,,,7,8,9\n")
    assert items == [ImuSample(0.0, (1, 2, 3), (4, 5, 6)), MagSample(0.2, (7, 8, 9))]
    assert "skipped 1 rows" in recording.warnings[0]
    assert "line 3" in recording.warnings[0]


def test_a_stray_quotation_mark_does_not_lose_rows_in_silence(load):
    rows = [f"{index / 10},1,2,3,{note}" for index, note in enumerate(["", '"oops'] + [""] * 20)]
    recording, _ = load("\n".join(["time,gx,gy,gz,note", *rows]))
    assert "quotation mark on line 3" in recording.warnings[0]


def test_only_a_quaternion_that_is_called_true_is_taken_for_truth(load):
    content = "time,mx,my,mz,qw,qx,qy,qz\n0,1,2,3,1,0,0,0\n"
    assert load(content, truth="auto")[0].kinds == {MagSample}
    assert load(content.replace("q", "true_q"), truth="auto")[1][1] == Truth(0.0, (0, 0, 0, 1))
    assert load(content, truth="auto", inputs=())[1] == [Truth(0.0, (0, 0, 0, 1))]


@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.text('\n\0",;.-e9 (t', max_size=5))))
def test_edits_anywhere_are_read_or_refused_but_never_a_crash(tmp_path_factory, edits):
    content = CLEAN
    for at, inserted in edits:
        content = content[:at] + inserted + content[at + 1 :]
    path = tmp_path_factory.getbasetemp() / "edited.csv"
    path.write_text(content)
    with contextlib.suppress(InputError):
        assert all(math.isfinite(item.time) for item in read(path)[1])


def test_suchai_telemetry_is_read_with_flags(recordings):
    path = recordings / "suchai" / "2023-09-04.csv"
    columns, units = {"gyro": ["acc_x", "acc_y", "acc_z"]}, {"gyro": "deg/s", "mag": "milligauss"}
    recording, items = read(path, columns=columns, units=units)
    table = np.genfromtxt(path, delimiter=",", skip_header=1)
    table = table[np.isfinite(table[:, 1])]
    np.testing.assert_allclose([item.field for item in items[::2]], table[:, 5:8] * 1e-7)
    np.testing.assert_allclose([item.gyro for item in items[1::2]], np.radians(table[:, 2:5]))
    assert [item.time for item in items[1::2]] == table[:, 1].tolist()
    assert all(item.accel is None for item in items[1::2])
    assert recording.warnings == []
