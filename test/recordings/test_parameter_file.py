from pathlib import Path

import pytest

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.config import Config
from attitude_estimation.estimator.parameter_file import load_parameters, merge_parameters

BODY = "    use_mag: false\n    yaw_offset: 1\n    mag_bias_x: 2e-6\n"
VALUES = {"use_mag": False, "yaw_offset": 1.0, "mag_bias_x": 2e-6}


def section(node, body=BODY):
    return f"{node}:\n  ros__parameters:\n{body}"


@pytest.fixture
def save(tmp_path):
    def run(content, name="parameters.yaml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return run


@pytest.mark.parametrize(
    "content",
    [
        section("/**"),
        section("imu_filter"),
        section("/robot/attitude_estimator"),
        "robot:\n  imu:\n   ros__parameters:\n" + BODY,
        BODY,
        ("# réglages\n" + BODY).encode("cp1252"),
        section("/**").replace("false", "Off").replace("\n", "\r\n").encode("utf-16"),
        ("---\n" + section("/**")).encode("utf-8-sig"),
        section("/**", BODY + "    use_sim_time: true\n    qos_overrides:\n      /imu: {a: 1}\n"),
        section("ekf", "    frequency: 30\n    world_frame: odom\n    x: 1\n") + section("imu"),
        section("imu") + section("/**", "    yaw_offset: 2\n"),
        section("other", "    use_mag: true\n") + section("attitude_estimator"),
    ],
)
def test_the_same_values_are_found_however_the_file_is_laid_out(save, content, caplog):
    assert load_parameters(save(content)) == VALUES
    assert not caplog.text


def test_a_file_for_imu_filter_madgwick_works_unchanged(save):
    body = "    gain: 0.1\n    zeta: 0.0\n    stateless: false\n    world_frame: 'ned'\n"
    config = Config(**load_parameters(save(section("imu_filter", body + "    publish_tf: false"))))
    assert (config.world_frame, config.publish_tf) == ("ned", False)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[2].glob("config/*.yaml")), ids=lambda path: path.name
)
def test_shipped_files_load_with_no_warning(path, caplog):
    assert Config(**load_parameters(path))
    assert not caplog.text


def test_later_files_and_then_overrides_win(save):
    files = [save(section("/**"), "a.yaml"), save("yaw_offset: 2\nfixed_frame: map", "b.yaml")]
    overrides = ["use_mag:=true", "body_frame=007", "mountings:=['imu 0 0 1']", "state_file:="]
    assert merge_parameters(files, overrides) == {
        **VALUES,
        "use_mag": True,
        "yaw_offset": 2.0,
        "fixed_frame": "map",
        "body_frame": "007",
        "mountings": ("imu 0 0 1",),
        "state_file": "",
    }


def test_a_misspelt_name_gets_the_closest_match(save, caplog):
    assert load_parameters(save(section("imu", "    use_mga: false"))) == {}
    assert "did you mean 'use_mag'" in caplog.text
    with pytest.raises(InputError, match="did you mean 'use_mag'"):
        merge_parameters([], ["use_mga:=false"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "holds no"),
        ("/**:\n\tros__parameters:\n", "line 2.*not tabs"),
        (section("/**").replace("ros__", "ros_"), "two underscores"),
        (section("/**", "    yaw_offset: 0,5"), "yaw_offset must be a finite number, not '0,5'"),
        (section("/**", "    yaw_offset: .nan"), "finite number"),
        (section("/**", "    mag_matrix: [[1, 0, 0]]"), "nested"),
        (section("a") + section("b"), r"several estimators \(/a, /b\)"),
        (section("/**").replace(": ", ":\xa0", 1), "no-break spaces"),
        (
            section("/**", "    fixed_frame: repère").encode("gbk"),
            "fixed_frame.*save the file as UTF-8",
        ),
        ("[" * 5000, "nested too deeply"),
        ("a: &a {b: *a}", "nested too deeply|not valid YAML"),
        ("#" * 2**21, "larger than"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(save, content, cause):
    with pytest.raises(InputError, match=f"parameters.yaml.*({cause})"):
        load_parameters(save(content))
