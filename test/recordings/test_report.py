from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st
from support.bags import imu_messages, write_ros2
from support.browser import browser

from attitude_estimation.recordings.report.envelope import Envelope

MARKUP = "<script>window.ran=1<\\script><img src=x onerror=window.ran=1>@PLOTLY@<!--<b>"
PICTURE = "document.getElementById('view').toDataURL()"


@given(sizes=st.lists(st.integers(1, 300), min_size=1, max_size=20), seed=st.integers(0, 99))
def test_the_envelope_holds_the_extremes_of_every_bucket_however_it_is_fed(sizes, seed):
    rng = np.random.default_rng(seed)
    time = np.arange(sum(sizes), dtype=float)
    values = np.where(rng.random((len(time), 2)) < 0.1, np.nan, rng.standard_cauchy((len(time), 2)))
    envelope = Envelope(2, size=16)
    for part in np.split(np.arange(len(time)), np.cumsum(sizes)[:-1]):
        envelope.add(time[part], values[part])
    kept_time, kept = envelope.extremes(1)
    assert len(kept) <= 32
    assert (np.diff(kept_time) > 0).all()
    np.testing.assert_array_equal(kept, values[kept_time.astype(int), 1])
    for start in range(0, len(time), envelope.stride):
        bucket = values[start : start + envelope.stride, 1]
        if np.isfinite(bucket).any():
            assert {np.nanmin(bucket), np.nanmax(bucket)} <= set(kept)
    np.testing.assert_array_equal(envelope.firsts(slice(2))[1], values[:: envelope.stride])


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    with browser(tmp_path_factory.mktemp("profile")) as page:
        yield page


def show(page, name):
    page.open(Path(name).resolve())
    assert page.console == []
    page.wait_for("document.body.dataset.ready")


def assert_quiet_and_offline(page, name):
    page.evaluate("new Promise(requestAnimationFrame)")
    assert page.console == []
    assert page.requests == [Path(name).resolve().as_uri()]


def test_the_report_shows_the_results_and_answers_the_mouse(results, imu_bag, page):
    summary, table = results(
        imu_bag, "-e", "mekf,quest", "--max-rms", 1e-3, "-o", "r.html", status=1
    )
    show(page, "r.html")
    text = page.evaluate("document.body.innerText")
    assert f"{summary['estimators'][1]['error']['rms_deg']:.3g}°" in text
    assert "Failed" in text
    plotted = page.evaluate("CHARTS.filter(chart => chart.node.data).map(chart => chart.title)")
    assert {"Attitude", "Error and 3σ", "Gyro bias", "Innovations"} <= set(plotted)
    roll = page.evaluate("CHARTS[0].node.data.find(trace => trace.name == 'mekf').y")
    np.testing.assert_allclose(
        roll, np.degrees(table["roll"][table["estimator"] == "mekf"]), atol=1e-4
    )

    box = page.evaluate(
        "CHARTS[0].node.querySelector('.nsewdrag').getBoundingClientRect().toJSON()"
    )
    middle = box["y"] + box["height"] / 2
    page.drag(*((box["x"] + share * box["width"], middle) for share in (0.2, 0.6)))
    page.wait_for("CHARTS[2].node.layout.xaxis.range[0] > 0")
    assert page.evaluate("CHARTS[2].node.layout.xaxis.range") == pytest.approx([2, 6], abs=0.1)

    before = page.evaluate(PICTURE)
    page.evaluate("document.getElementById('play').click()")
    page.wait_for(f"{PICTURE} != '{before}'")
    page.evaluate("document.querySelectorAll('#comparison input')[1].click(); drawing")
    assert set(page.evaluate("CHARTS[0].node.data.map(trace => trace.name)")) == {"mekf", "truth"}
    assert_quiet_and_offline(page, "r.html")


def test_markup_in_a_file_topic_or_frame_name_stays_text(replay, page):
    closing = MARKUP.replace("\\", "/")
    messages = list(imu_messages(300, f"/imu{closing}"))
    for index, (_, _, message) in enumerate(messages[1::2]):
        message.header.frame_id = closing
        message.magnetic_field.x = np.nan if index % 50 == 49 else 1e-7 * (index % 3)
    write_ros2(Path("bag"), messages).rename(MARKUP)
    replay(MARKUP, "-o", "r.html")
    show(page, "r.html")
    assert page.evaluate("document.querySelector('h1').textContent") == MARKUP
    for place in (
        "#choices",
        "#sensors",
        "#faults",
        "#charts .legend:has([data-unformatted*=mag])",
    ):
        assert closing in page.evaluate(f"document.querySelector('{place}').textContent")
    assert page.evaluate("[window.ran, document.scripts.length, document.images.length]") == [
        None,
        3,
        0,
    ]
    assert_quiet_and_offline(page, "r.html")


def test_the_report_opens_with_faults_then_rejections_then_a_wide_covariance(replay, page):
    messages = list(imu_messages(600, "/my/imu", mag=None))
    for _, _, message in messages[100:130]:
        message.angular_velocity.x = np.nan
    names = "mekf,additive_ekf,filter_quest,request,quest,svd,foam,esoq,davenport,triad"
    replay(write_ros2(Path("bag"), messages), "-e", names, "-o", "r.html")
    show(page, "r.html")
    assert page.evaluate("document.querySelector('main h2').textContent").endswith("in the input")
    items = page.evaluate("[...byId('alerts').children].map(li => [li.className, li.textContent])")
    kinds = [kind for kind, _ in items]
    assert kinds == sorted(kinds, key=["fault", "rejection", "remark"].index)
    text = "\n".join(text for _, text in items)
    assert "/my/imu: the angular velocity" in text
    assert "(30 times, first at 0.99 s)" in text
    assert "of 600 rejected" in text
    assert "Nothing measures the heading" in text
    assert "truth." not in page.evaluate("document.querySelector('aside').innerText")
    assert page.evaluate("new Set(report.runs.map(run => run.colour)).size") == 10
    for axis in ("y", "y2", "y3"):
        assert page.evaluate(f"CHARTS[1].node.querySelectorAll('.{axis}tick').length") >= 2
    box = "CHARTS[0].node.querySelector('{}').getBoundingClientRect().toJSON()"
    legend, toolbar = (page.evaluate(box.format(part)) for part in (".legend", ".modebar"))
    assert legend["right"] <= toolbar["left"]
    assert_quiet_and_offline(page, "r.html")
