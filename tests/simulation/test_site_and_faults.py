"""Combs, forests, the site's preset and the faults, each against its definition."""

import numpy as np
import pytest
from scipy import signal

from sgwmon.cli.main import main
from sgwmon.cli.parser import build_parser
from sgwmon.cli.scenario_flags import scenario
from sgwmon.errors import UsageError
from sgwmon.simulation.noise import layer_power, noise_spectrum
from sgwmon.simulation.scenario import Forest, InjectedComb, Locks, Scenario
from sgwmon.simulation.simulator import Simulator
from sgwmon.simulation.tones import ForestAtSite
from tests.support import GPS, analyze, within


def flagged(flags):
    return scenario(
        build_parser().parse_args(["simulate", "--out", "x", "--rate", "1024", *flags.split()]), ("H1", "L1")
    )


def strain(flags, start=0, end=64):
    return Simulator(flagged(flags)).strain(start, end)


def amplitude(series, frequency, start=0):
    """The complex amplitude of a tone."""
    window, time = np.hanning(series.shape[-1]), start + np.arange(series.shape[-1]) / 1024
    return 2 * (series * window) @ np.exp(-2j * np.pi * frequency * time) / window.sum()


def test_a_comb_has_its_teeth_share_and_phase_and_stays_locked():
    comb = InjectedComb(0.9999862, 0.2503172, 0.01, 20, 400, phase=1.0)
    simulator = Simulator(Scenario(noise=0, combs=(comb,)))
    early, late = simulator.strain(0, 64), simulator.strain(86400, 86464)
    assert len(comb.teeth) == 380
    for tooth in comb.teeth[::57]:
        first, second = amplitude(early, tooth)
        assert abs(first) ** 2 / 2 / layer_power("H1", tooth) == pytest.approx(0.01 / 0.99, rel=1e-3)
        assert np.angle(second / first) == pytest.approx(1.0, abs=1e-3)
        assert amplitude(late[0], tooth, 86400) / first == pytest.approx(1, abs=1e-3)
        assert abs(amplitude(early[0], tooth + 0.5) / first) < 1e-3


def test_a_resonance_is_a_lorentzian_of_its_power():
    seconds, width = 4400, 0.05
    one = Scenario(detectors=("H1",), noise=0, forests=(Forest(1, (40, 50), (0.2, 0.2), (width, width), 1),))
    (frequency,) = ForestAtSite(one, 0, "H1").frequencies
    series = Simulator(one).strain(0, seconds)[0]
    envelope = (series * np.exp(-2j * np.pi * frequency * np.arange(len(series)) / 1024)).reshape(-1, 256).mean(axis=1)
    error = 1 / np.sqrt(np.pi * width * seconds)
    assert series.var() / layer_power("H1", frequency) == pytest.approx(0.25, rel=4 * error)
    decay = abs(np.vdot(envelope[24:], envelope[:-24]) / np.vdot(envelope, envelope))
    assert decay == pytest.approx(np.exp(-np.pi * width * 6), abs=4 * error)


def test_each_site_has_its_own_forest_and_each_lock_its_own_powers():
    locked = Scenario(noise=0, forests=(Forest(400, widths=(0.5, 0.5)),), locks=Locks(64, 32))
    first, second = (ForestAtSite(locked, 0, name) for name in ("H1", "L1"))
    assert not set(first.frequencies) & set(second.frequencies)
    assert np.median(first.frequencies) == pytest.approx(np.sqrt(20 * 448), rel=0.35)
    change = np.log2(first._lock_powers(6) / first._lock_powers(3))
    assert change.std() == pytest.approx(np.sqrt(2), rel=4 / np.sqrt(800))
    assert np.array_equal(first._lock_powers(0), first._lock_powers(3))
    usable = [block.start // 16384 - GPS for block in Simulator(locked).blocks(128, 32) if not block.usable]
    assert usable == [64, 64]


def test_shared_noise_may_be_opposed():
    plain = strain("")
    along, opposed = (strain(f"--shared-noise={sign}0.2:20:120") - plain for sign in "+-")
    assert within(opposed * [[1], [-1]], along, 1e-6 * along.std())


@pytest.mark.parametrize("flag", ["--shared-noise={}:20:120", "--comb=1:0.5:{}"])
def test_noise_and_combs_start_ramp_and_stop_over_days(flag):
    day = 86400
    changing = flag.format(0) + f":start={day}:grow-to=0.002:over={2 * day}:end={4 * day}"
    for days, size in ((0.5, 0), (1.5, 0.0005), (3.5, 0.002), (4.5, 0)):
        span = int(days * day), int(days * day) + 4
        plain = strain("", *span)
        found, steady = (strain(flags, *span) - plain for flags in (changing, flag.format(size)))
        assert np.abs(found - steady).max() <= 0.01 * steady.std()


def test_a_background_may_have_any_slope():
    flat, steep = (
        np.fft.rfft((strain(f"--omega 1e-3 --alpha={x}") - strain(""))[0] * np.hanning(65536)) for x in (0, -1.5)
    )
    assert abs(steep[6400] / flat[6400]) ** 2 == pytest.approx(4**-1.5, rel=0.01)


def test_a_clock_error_delays_one_site():
    plain, late = strain(""), strain(f"--clock-error L1:{2 / 1024}")
    assert np.array_equal(late[0], plain[0])
    assert within(late[1, 2:], plain[1, :-2], 1e-27)


def test_faults_hit_their_span_and_site_alone():
    plain, span = strain(""), slice(10 * 1024, 30 * 1024 + 512)
    for fault, expected in (
        ("scaled:0.001", plain[1, span] * 0.001),
        ("copied", plain[0, span]),
        ("repeated:0.7", np.resize(plain[1, 10 * 1024 - 717 : 10 * 1024], span.stop - span.start)),
    ):
        wanted = plain.copy()
        wanted[1, span] = expected
        assert np.array_equal(strain(f"--fault {fault}:at=L1:start=10:end=30.5"), wanted)


def test_filters():
    def density(flags):
        return signal.welch(strain(flags)[0], 1024, "blackman", 4096)[1]

    gain = np.sqrt(density("--fault band-passed:50:250") / density(""))
    assert gain[[4 * 50, 4 * 120, 4 * 250]] == pytest.approx([0.5, 1, 0.5], abs=0.02)
    assert gain[4 * 25] < 1e-4
    assert strain("--fault whitened").std() == pytest.approx(1, abs=0.02)
    padded = np.abs(strain("--fault padded:start=20:end=30")[0, 24 * 1024 : 26 * 1024])
    assert 0 < padded.max() < 1e-26


def test_the_site_has_its_features_and_any_second_is_the_same_however_it_is_reached():
    flags = "--like-site --arches 10 --comb 1:0.5:0.001 --clock-error H1:0.001"
    series = strain(flags, 0, 128)
    assert np.array_equal(strain(flags, 70, 90), series[:, 70 * 1024 : 90 * 1024])
    frequency, power = signal.welch(series, 1024, "blackman", 16384, average="median")
    excess = power / [noise_spectrum(name, frequency + 1e-9) for name in ("H1", "L1")]
    assert np.all(excess[0, np.rint(16 * np.array([17.6, 60, 410.3])).astype(int)] > [1e3, 10, 1e4])
    assert excess[1, round(16 * 410.3)] < 100
    assert np.all(excess[:, 16 * 497 : 16 * 511].mean(axis=-1) > 100)


def test_lost_locks_are_gaps_in_files(tmp_path):
    assert main(["simulate", "--out", str(tmp_path), "--rate", "1024", "--duration", "100", "--locks", "40:20"]) == 0
    assert analyze(tmp_path)["baselines"][0]["live_seconds"] == 2 * 32


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--comb 1:0.5", "SPACING:OFFSET:SHARE"),
        ("--comb 200:0:0.1", "teeth"),
        ("--comb 1:0:0.1:low=90:high=30", "low edge"),
        ("--fault melted", "scaled, padded"),
        ("--fault scaled", "SCALED:FACTOR"),
        ("--fault band-passed:250:50", "low edge"),
        ("--clock-error V1:0.002", "V1"),
        ("--locks 60", "LENGTH:GAP"),
        ("--alpha nan", "number"),
    ],
)
def test_a_wrong_flag_names_its_cause(flags, cause):
    with pytest.raises(UsageError, match=cause):
        flagged(flags)
