from datetime import datetime, timedelta

import numpy as np
import ppigrf
import pytest
from support.orbit import EPOCH, in_orbit

from attitude_estimation.errors import InputError
from attitude_estimation.estimator.config import Config
from attitude_estimation.references import earth
from attitude_estimation.references.field import igrf
from attitude_estimation.references.sky import Sky


def as_date(time):
    return datetime(1970, 1, 1) + timedelta(seconds=time)


def ppigrf_at(time, points):
    radius = np.linalg.norm(points, axis=1)
    up = points / radius[:, None]
    east = np.cross((0, 0, 1), up)
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    angles = np.degrees([np.arccos(up[:, 2]), np.arctan2(up[:, 1], up[:, 0])])
    r, theta, phi = ppigrf.igrf_gc(radius / 1e3, *angles, as_date(time))
    return 1e-9 * (r.T * up + theta.T * np.cross(east, up) + phi.T * east)


@pytest.mark.parametrize("time", [4e8, 946684800.0, EPOCH, 1.89e9])
def test_the_series_equals_ppigrf(time):
    random = np.random.default_rng(1)
    points = random.standard_normal((200, 3))
    points *= (random.uniform(6.35e6, 9e6, 200) / np.linalg.norm(points, axis=1))[:, None]
    ours = igrf(np.full(200, time), points)
    np.testing.assert_allclose(ours, ppigrf_at(time, points), rtol=0, atol=1e-12)


def test_the_pole_is_an_ordinary_place():
    field = igrf(np.full(2, EPOCH), np.array([[0, 0, 7e6], [1.0, 1.0, 7e6]]))
    np.testing.assert_allclose(field[0], field[1], rtol=0, atol=1e-10)


def test_the_field_in_orbit_is_in_inertial_axes():
    sky, time = in_orbit(), EPOCH + 1234.5
    rotation = earth.itrs_from_gcrs(time)
    theirs = ppigrf_at(time, (rotation @ sky.position(time))[None])[0]
    np.testing.assert_allclose(rotation @ sky.magnetic_field(time), theirs, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("latitude", "longitude"), [(40.0, -105.3), (-41.3, 174.8), (78.2, 15.6)])
def test_field_and_declination_at_a_site(latitude, longitude):
    sky = Sky(Config(latitude=latitude, longitude=longitude, altitude=1500.0))
    east, north, up = np.ravel(ppigrf.igrf(longitude, latitude, 1.5, as_date(EPOCH)))
    np.testing.assert_allclose(1e9 * sky.magnetic_field(EPOCH), (east, north, up), atol=0.5)
    assert sky.declination(EPOCH) == pytest.approx(np.arctan2(east, north), abs=1e-4)


@pytest.mark.parametrize("time", [12.5, np.nan, -1e18, np.inf])
def test_stamps_that_are_not_dates_are_refused(time):
    with pytest.raises(InputError, match="Unix time"):
        in_orbit().magnetic_field(time)


def test_a_date_after_the_model_is_refused():
    with pytest.raises(InputError, match="2096.*after the geomagnetic model's end"):
        Sky(Config(latitude=10.0)).magnetic_field(4e9)
