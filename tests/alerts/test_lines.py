"""The line alerts, on drawn transforms at one frequency, on drawn sites, and on real lines."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.statistics import lines as study
from sgwmon.alerts.alert import Cause, Thresholds
from sgwmon.alerts.line import Level, LineWatch
from sgwmon.alerts.one_cause import with_witnesses
from sgwmon.conditioning.lines import Course, Line
from sgwmon.correlation.interval import Evidence, SharedLine
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.site import CALIBRATION_LINES, like_site
from sgwmon.simulation.tones import ForestAtSite
from sgwmon.store import records

GPS, FLOOR = study.GPS, 1e-45


def found(frequency, power):
    """A steady line in the lowest layer, as the search reports it. `power` is in Hz of floor."""
    sizes = (FLOOR * size for size in (power, 0.03, 0.025))
    return Line(frequency, frequency - 0.06, frequency + 0.06, *sizes, 12, power / (power + 16), 0.012)


def minutes(powers, locked=False, apart=0.0, gap_before=None):
    """Evidence of a line near 27.3 Hz, from each minute's power at the two sites. 0.5 is 3% of the layer."""
    random, ends, tones = np.random.default_rng(0), [], []
    for minute, both in enumerate(powers):
        gps = GPS + 60 * (minute + 1) + 1200 * (gap_before is not None and minute >= gap_before)
        for end in (gps - 32, gps - 16, gps):
            phases = np.exp(1j * np.array([0, 1 if locked else 2.4 * len(ends)]))
            tones.append(np.sqrt(21 * np.array(both)) * phases + random.standard_normal(4).view(complex) / 2**0.5)
            ends.append(end)
        recent = np.array(ends[-27:]) > gps - 540
        amplitudes = np.transpose(tones[-27:])[:, recent] * FLOOR**0.5
        course = Course(np.array(ends[-27:])[recent], amplitudes, np.full(amplitudes.shape, FLOOR))
        own = tuple((found(27.3 + site * apart, power),) if power else () for site, power in enumerate(both))
        shared = (SharedLine(own[0][0], own[1][0], both[0] * both[1], course),) if all(both) else ()
        yield gps, Evidence(own, (shared, shared), None, brief_lines=own)


def raised(powers, thresholds=Thresholds(), **how):  # noqa: B008
    return study.Replay(thresholds).over(minutes(powers, **how))


def times(alerts):
    return [round(each.since_gps - GPS) // 60 - 1 for each in alerts]


def spells(usual, *high):
    """12 usual minutes, then for each of the others five of it and ten usual ones."""
    return [usual] * 12 + [both for each in high for both in [each] * 5 + [usual] * 10]


NONE, USUAL = (0, 0), (0.3, 0.3)


def test_resonances_side_by_side_are_not_one_line():
    assert raised(spells(NONE, (0.8, 0.8)), apart=0.08) == []
    assert times(raised(spells(NONE, (0.8, 0.8)), apart=0.01)) == [12]


def test_a_resonance_that_grows_at_one_site_is_no_common_cause():
    assert raised(spells(USUAL, (2.5, 0.3))) == []


def test_the_same_onset_pages_every_time_and_is_dated():
    alerts = raised(spells(NONE, (0.8, 0.8), (0.8, 0.8)))
    assert [(each.severity, each.state) for each in alerts] == [("page", "resolved")] * 2
    assert [each.onset_gps - GPS for each in alerts] == pytest.approx([720, 1620], abs=30)
    assert "has appeared in both H1 and L1" in alerts[0].summary


@pytest.mark.parametrize(("locked", "severity"), [(False, "notice"), (True, "page")])
def test_a_line_that_comes_with_a_lock_pages_only_if_its_phase_is_steady(locked, severity):
    (alert,) = raised([NONE] * 15 + [(0.8, 0.8)] * 40, locked=locked, gap_before=15)
    assert (alert.severity, alert.state) == (severity, "firing")
    assert ("phase is steady" in alert.summary) == locked
    assert alert.onset_gps == pytest.approx(GPS + 900 + 1200, abs=30)


def test_a_page_goes_on_while_a_resonance_pulls_one_sites_peak_aside():
    powers = [NONE] * 12 + [(0.8, 0.8)] * 25 + [NONE] * 5
    plain, pulled = (list(minutes(powers, locked=True, apart=apart)) for apart in (0, 0.08))
    (alert,) = study.Replay().over(plain[:17] + pulled[17:27] + plain[27:])
    assert (alert.severity, alert.until_gps) == ("page", GPS + 60 * (37 + 3))


def test_the_sentence_says_which_site_had_it_first():
    (alert,) = raised([NONE] * 15 + [(0.8, 0)] * 30 + [(0.8, 0.8)] * 5)
    assert (alert.severity, "both" in alert.summary) == ("notice", False)
    assert f"has appeared in L1, while H1 has had it since GPS {GPS + 780}" in alert.summary
    assert alert.onset_gps == pytest.approx(GPS + 2700, abs=30)


def test_what_each_site_has_done_alone_is_no_news_together_unless_it_is_locked():
    alone, together = [(1.2, 0.3), (0.3, 1.2)], [(1.2, 1.2)] * 10
    assert len(raised(spells(USUAL) + together)) == 1
    assert raised(spells(USUAL, *alone) + together) == []
    (alert,) = raised(spells(NONE, (1.2, 0), (0, 1.2)) + 3 * together, locked=True)
    assert (alert.severity, alert.onset_gps) == ("page", pytest.approx(GPS + 42 * 60, abs=120))
    assert [each.severity for each in raised(spells(NONE, (5, 0)) + together, locked=True)] == ["page"]


@pytest.mark.parametrize(("past", "severities"), [((NONE, (1.2, 0), (0, 1.2)), []), ((USUAL,), ["notice"])])
def test_two_narrow_resonances_that_keep_their_phase_for_a_while_page_nobody(past, severities):
    swell = [(1.2, past[0][1])] * 3 + [(1.2, 1.2)] * 15 + [past[0]] * 10
    assert [each.severity for each in raised(spells(*past) + 3 * swell, locked=True)] == severities


def test_a_line_that_both_sites_had_pages_once_its_phase_has_held_for_half_an_hour():
    powers = spells(USUAL) + [(1.2, 0.3)] * 3 + [(1.2, 1.2)] * 30
    assert [each.severity for each in raised(powers, locked=True) + raised(powers)] == ["page", "notice"]
    replay, evidence = study.Replay(), list(minutes(powers, locked=True))
    assert [each.severity for each in replay.over(evidence[:30])] == ["notice"]
    replay.watch = records.load(records.dump(replay.watch))
    assert [each.severity for each in replay.over(evidence[30:])] == ["page"]


def test_a_pair_that_breathes_fires_once_for_each_new_height():
    def swell(first, second):
        return [(first, 0.3)] * 3 + [(first, second)] * 5 + [USUAL] * 10

    alerts = raised(spells(USUAL) + swell(1, 2) * 3 + swell(4, 8))
    assert (times(alerts), {each.severity for each in alerts}) == ([15, 69], {"notice"})


def test_growth_over_ten_hours_never_becomes_a_habit():
    (alert,) = raised([(power, power) for power in np.linspace(0.5, 2, 600)])
    assert (alert.state, alert.growth) == ("firing", 2)
    assert GPS + 1800 < alert.onset_gps < alert.since_gps - 1800


def test_a_steady_phase_does_not_make_the_noise_on_a_weak_line_pass_for_growth():
    """Two minutes of a 1% line seem twice as loud about once a day, though its transforms show no step."""
    steady = list(minutes([(0.16, 0.16)] * 30, locked=True))
    gps, evidence = steady[25]
    louder = replace(evidence.shared[0][0], first=found(27.3, 0.36), second=found(27.3, 0.36), variance_part=1)
    steady[25] = gps, replace(evidence, shared=((louder,), evidence.shared[1]))
    assert study.Replay().over(steady) == []


def test_a_line_that_fills_its_layer_ends_nothing():
    assert times(raised(spells(NONE, (1e20, 1e20)))) == [12]


def test_the_three_settings_keep_their_meaning():
    powers, usual = [USUAL] * 15 + [(0.6, 0.3)] * 5 + [(0.9, 0.9)] * 5, Thresholds()
    changes = [{}, {"line_growth": 3.5}, {"smallest_line": 0.06}, {"false_alarms_per_day": 1e-40}]
    assert [len(raised(powers, replace(usual, **each))) for each in changes] == [1, 0, 0, 0]


def test_a_level_can_be_accepted_taken_back_and_inherited_through_restarts():
    evidence, replay = list(minutes([NONE] * 12 + [(0.8, 0.8)] * 30)), study.Replay()

    def firing(part):
        replay.watch = records.load(records.dump(replay.watch))
        replay.over(part)
        return [each.alert for each in replay.watch.firing]

    (alert,) = firing(evidence[:15])
    unaccepted = replay.watch.inherited()
    accepted = replay.watch.accept(alert.id, GPS + 900)
    assert firing(evidence[15:25]) == []
    for watch, count in ((unaccepted, 1), (replay.watch.inherited(), 0)):
        assert not watch.learning
        assert len(watch.step("H1L1", *evidence[25], Thresholds())) == count
    assert replay.watch.unaccept(accepted) == alert
    assert replay.watch.unaccept(accepted) is None
    assert firing(evidence[25:]) == [alert]


def test_the_normal_levels_of_an_older_record_are_kept():
    """They held each site's lines, and those that were accepted."""
    for power, count in ((0.8, 0), (3, 1)):
        replay, own = study.Replay(), found(27.3, 0.8)
        replay.watch = LineWatch(500, [Level(((own,), (own,)), ())])
        assert len(replay.over(minutes([(power, power)] * 3))) == count


@pytest.mark.parametrize(
    ("channels", "frequency", "severity"),
    [
        (("H1:PEM-CS_MAG_EBAY_X_DQ", "L1:PEM-EY_MAG_VEA_Y_DQ"), 27.3, "page"),
        (("H1:FAN", "L1:FAN"), 27.3, "page"),
        (("H1:PEM-CS_MAG_X", "H1:PEM-EX_MAG_X", "L1:PEM-CS_MIC_X"), 27.3, "notice"),
        (("H1:PEM-MAG", "L1:PEM-MAG"), 60, "notice"),
    ],
)
def test_one_kind_of_witness_at_both_sites_pages(channels, frequency, severity):
    (notice,) = raised([NONE] * 15 + [(0.8, 0.8)] * 3, gap_before=15)
    alert = with_witnesses(replace(notice, frequency=frequency, causes=[Cause(each, 0.5) for each in channels]))
    assert (alert.severity, "witness" in alert.summary) == (severity, severity == "page")


def test_calibration_lines_make_no_lines_of_the_noise_beside_them():
    _, evidence = study.simulated(Scenario(lines=CALIBRATION_LINES), 300)[-1]
    low = [
        [round(line.frequency, 1) for line in own if line.frequency < 32 and line.share > 0.008]
        for own in evidence.lines
    ]
    assert low == [[16.4, 17.1, 17.6], [16.3, 16.9]]


def test_sites_with_forests_and_scattered_light_raise_nothing():
    evidence = [each[1, 1] for each in study.drawn([1], 7200)]
    assert study.Replay().over(evidence) == []
    # A line in H1 that is far from each of its resonances is scattered light.
    resonances = ForestAtSite(like_site(Scenario(seed=1)), 0, "H1").frequencies
    lasting = {True: [], False: []}
    for line in (line for _, each in evidence[9:] for line in each.lines[0] if 20 < line.frequency < 45):
        if line.share > 0.01:
            lasting[np.abs(resonances - line.frequency).min() < 0.1].append(line.lasting > 0.2)
    assert np.mean(lasting[True]) > 0.9 > 0.2 > np.mean(lasting[False])
