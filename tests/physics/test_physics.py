import numpy as np
import pytest
from scipy import integrate, stats

from sgwmon.core import names
from sgwmon.core.timescale import parse_time, utc_text
from sgwmon.physics import detectors, limits
from sgwmon.physics.detectors import overlap


def test_overlap_matches_the_published_table(data):
    frequency, expected = np.loadtxt(data / "reference" / "ORF_HL.dat", unpack=True)
    assert np.abs(overlap("H1", "L1", frequency) - expected).max() < 0.005


@pytest.mark.parametrize(
    ("pair", "expected"),
    [("H1L1", -0.660), ("H1V1", -0.150), ("L1V1", 0.166), ("H1K1", -0.054), ("L1K1", 0.044), ("V1K1", 0.176)],
)
def test_overlap_at_25_hz(pair, expected):
    assert overlap(pair[:2], pair[2:], np.array([25.0])) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("baseline", names.baselines(names.DETECTORS))
def test_overlap_equals_its_defining_integral_over_the_sky(baseline):
    cosine, weights = np.polynomial.legendre.leggauss(80)
    polar, azimuth = np.meshgrid(np.arccos(cosine), np.linspace(0, 2 * np.pi, 160, endpoint=False))
    south = np.stack([np.cos(polar) * np.cos(azimuth), np.cos(polar) * np.sin(azimuth), -np.sin(polar)], axis=-1)
    east = np.stack([-np.sin(azimuth), np.cos(azimuth), 0 * azimuth], axis=-1)
    ahead, patterns, vertices = np.cross(south, east), [], []
    for name in names.pair(baseline):
        vertex, *arms = detectors._SITES[name]
        # The two responses of a kind, as one complex number. Breathing and longitudinal waves look alike.
        (x, x_along), (y, y_along) = (((south + 1j * east) @ arm, ahead @ arm) for arm in arms)
        patterns.append([(x**2 - y**2) / 2, x * x_along - y * y_along, (x_along**2 - y_along**2) / 2])
        vertices.append(np.array(vertex))
    delay = ahead @ (vertices[0] - vertices[1]) / 299_792_458
    for polarization, first, second in zip(("tensor", "vector", "scalar"), *patterns, strict=True):
        for frequency in (1.0, 25.0, 200.0):
            expected = 5 / 4 * np.mean((first * second.conj()).real * np.cos(2 * np.pi * frequency * delay) @ weights)
            expected *= 2 if polarization == "scalar" else 1
            found = overlap(*names.pair(baseline), np.array([frequency]), polarization)
            assert found == pytest.approx(expected, abs=1e-6)


def test_feldman_cousins_limits_match_their_table():
    found = [limits.feldman_cousins_limit(snr) for snr in (-3, -2, -1, 0, 1, 2)]
    assert found == pytest.approx([0.42, 0.62, 1.10, 1.96, 2.96, 3.96], abs=0.006)


@pytest.mark.parametrize("snr", [-40, -8, -1, 0, 2.5, 30])
def test_bayesian_limit_holds_95_percent_of_the_posterior(snr):
    def posterior(mean):
        return np.exp((min(snr, 0) ** 2 - (mean - snr) ** 2) / 2)

    limit = limits.bayesian_limit(snr)
    below, above = (integrate.quad(posterior, *span)[0] for span in ((0, limit), (limit, limit + 10)))
    assert below / (below + above) == pytest.approx(0.95, abs=5e-4)


def test_p_value_is_one_sided():
    assert [limits.p_value(snr) for snr in (-1, 0, 4.1)] == pytest.approx(stats.norm.sf([-1, 0, 4.1]))


@pytest.mark.parametrize(
    ("utc", "gps"),
    [
        ("1980-01-06T00:00:00Z", 0),
        ("2015-09-14T09:50:45Z", 1126259462),  # GW150914
        ("2016-12-31T23:59:59Z", 1167264016),
        ("2017-01-01T00:00:00Z", 1167264018),
        ("2019-05-21T03:02:29Z", 1242442967),  # GW190521
    ],
)
def test_gps_and_utc(utc, gps):
    assert parse_time(utc) == parse_time(utc.rstrip("Z")) == parse_time(str(gps)) == gps
    assert utc_text(gps) == utc
