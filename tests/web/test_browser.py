"""The dashboard and the API's page in Chromium."""

import copy
import json
import re
import shutil
import sys
from urllib.parse import parse_qsl, urlsplit

import pytest
from playwright.sync_api import expect

from benchmarks.programs import Service, wait_for
from benchmarks.statistics import drawn
from sgwmon.core.timescale import parse_time
from sgwmon.ledger.chunks import DAY, HOUR
from sgwmon.simulation import story
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.simulator import Simulator
from tests.support import GPS, message, send
from tests.web.runs import REASONS
from tests.web.week import NIGHT, week_with_a_noisy_night

UNHURRIED_DEMO = """
import asyncio, pathlib
from sgwmon.cli import demo, main

async def paced(items, speed):
    assert speed == demo.story.SPEED
    for item in items:
        while getattr(item, "block", item).time_ns >= 1e9 * int(until := pathlib.Path("until").read_text() or 0):
            pathlib.Path(f"reached {until}").touch()
            await asyncio.sleep(0.1)
        yield item

demo.paced = paced
main.run_process()
"""
"""The demo, playing as fast as it can up to the GPS time in a file."""


def hurry(page, seconds=2):
    """Moves the page's clock on, by default to its next poll."""
    page.clock.fast_forward(1000 * seconds)


def assert_fits_the_wall(page):
    """Nothing scrolls, and the verdict, Ω, each check and each finding are wholly in view."""
    hidden = page.evaluate("""() => [
        ...[document.documentElement, ...document.querySelectorAll("#checks, #attention")]
            .filter((each) => each.scrollHeight > each.clientHeight || each.scrollWidth > each.clientWidth),
        ...[...document.querySelectorAll("#verdict, #detail, #omega, #checks td, #attention li")].filter((each) => {
            const box = each.getBoundingClientRect();
            return !box.height || box.bottom > innerHeight || box.right > innerWidth;
        }),
    ].map((each) => each.outerHTML.slice(0, 80))""")
    assert hidden == []


def marked(page, plot):
    """How many notches of each kind a plot marks."""
    traces = page.evaluate("(id) => (document.getElementById(id).data ?? []).filter((each) => each.yaxis)", plot)
    return {each["name"]: each["x"].count(None) for each in traces if "name" in each}


def number(text):
    plain = text.translate(str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789"))
    digits, _, exponent = plain.partition("×10")
    return [float(f"{each}e{exponent or 0}") for each in re.findall(r"-?[\d.]+", digits)]


def assert_shows(page, estimate):
    expect(page.locator("#snr")).to_have_text(f"{estimate['snr']:.2f}".replace("-", "−"))
    assert number(page.inner_text("#omega")) == pytest.approx(
        [estimate["omega"], estimate["sigma"]], abs=0.06 * estimate["sigma"]
    )
    assert number(page.inner_text("#limit")) == pytest.approx([estimate["upper_limit_95"]], rel=0.006)


def curve(page):
    """The times and values of Running Ω, with None for a gap."""
    page.wait_for_selector("#running:not(.loading)")
    return page.evaluate("(({ x, y }) => [x, y])(document.getElementById('running').data[1])")


def assert_running_omega_ends_at(page, estimate):
    wait_for(lambda: abs(curve(page)[1][-2] - estimate["omega"]) < 0.01 * estimate["sigma"], "Running Ω")


def assert_answered_at(page, button, words):
    """Clicks, and finds the answer on the screen and beside the button."""
    page.locator(button).scroll_into_view_if_needed()
    place = page.locator(button).bounding_box()
    page.click(button)
    expect(page.locator("#outcome")).to_contain_text(words)
    expect(page.locator("#answer")).to_be_in_viewport(ratio=1)
    box = page.locator("#answer").bounding_box()
    assert min(abs(box["y"] - place["y"] - place["height"]), abs(place["y"] - box["y"] - box["height"])) < 20


def test_numbers_equal_the_apis_and_move_and_a_stop_shows(tmp_path, broker, serve, page):
    scenario = Scenario(detectors=("H1", "L1", "V1"), omega=1e-5)
    parts = ((0, 120, 4), (120, 780, 60), (780, 800, 4))  # a detector goes stale later after a long block
    stream = [message(each) for start, end, step in parts for each in Simulator(scenario).blocks(end, step, start)]
    service = serve(
        "--mqtt", broker.url, "--state-dir", tmp_path / "state", "--detectors", "H1,L1,V1", "--stale-seconds", 8
    )
    page.clock.install()
    page.goto(service.ready().url)
    expect(page.locator("#running")).to_contain_text("No data yet")
    expect(page.locator("#checks .unjudged")).to_have_count(3 * 3 * 5)
    send(broker, stream[:90])
    expect(page.locator("#verdict")).to_have_text("✓ ALL WELL")
    assert_shows(page, service.reach(GPS + 120)["combined"]["estimates"][0])
    expect(page.locator("#utc")).to_have_text("2024-05-17 16:55:38")
    send(broker, stream[90:-3])
    assert_shows(page, service.reach(GPS + 796)["combined"]["estimates"][0])
    assert service.metrics()['sgwmon_snr{alpha="0",baseline="combined",statistic="sign"}'] > 5

    for name, value in (("statistic", "rank"), ("alpha", "3"), ("baseline", "L1V1"), ("span", "600")):
        page.select_option(f"[name={name}]", value)
    page.reload()
    assert_shows(page, service.get("estimate", baseline="L1V1", start=GPS + 240)["estimates"][5])
    expect(page.locator(".plot .main-svg .cartesianlayer")).to_have_count(9)
    expect(page.locator("#verdict")).to_have_text("✕ STALE DATA")
    expect(page.locator("#checks .passed")).to_have_count(3 * 3 * 5)
    assert_fits_the_wall(page)
    states = {name for name, value in service.metrics().items() if "detector_state" in name and value}
    assert states == {f'sgwmon_detector_state{{detector="{name}",state="stale"}}' for name in scenario.detectors}
    page.set_viewport_size({"width": 360, "height": 740})
    wait_for(lambda: page.evaluate("document.documentElement.scrollWidth") <= 360)

    assert page.problems == []
    assert service.stop() == 0
    hurry(page, 7)
    expect(page.locator("#verdict")).to_have_text("✕ NO CONNECTION")
    service.start()
    send(broker, stream[-3:])
    expect(page.locator("#verdict")).to_have_text("✓ ALL WELL")
    page.problems[:] = [problem for problem in page.problems if "net::ERR_" not in problem]


def test_the_demo_tells_its_story(tmp_path, page):
    def play_until(seconds):
        """Of the visitor's time."""
        gps = story.STORY.gps + story.HISTORY + seconds * story.SPEED
        page.goto("about:blank")  # it would draw every step
        (tmp_path / "until").write_text(str(gps))
        wait_for((tmp_path / f"reached {gps}").exists, "the demo", 240)
        page.goto(demo.url)

    (tmp_path / "until").write_text("0")
    patient = {"SGWMON_STALE_SECONDS": "600"}
    with Service(tmp_path, "demo", sgwmon=(sys.executable, "-c", UNHURRIED_DEMO), environment=patient) as demo:
        first = demo.baseline()["estimates"][0]
        page.goto(demo.url)
        expect(page.locator("#simulated")).to_be_visible()
        expect(page.locator("#verdict")).to_have_text("✓ ALL WELL")
        expect(page.locator("#detectors")).to_contain_text("Witnesses ✓ 3 of 3")
        expect(page.locator("#story")).to_have_text(re.compile(r"A background of Ω = 1.4e-06.* Next, at .* faint comb"))

        play_until(56)
        expect(page.locator("#verdict")).to_have_text("▲ CORRELATED NOISE")
        expect(page.locator("#alerts")).to_contain_text("A line at 41.25 Hz has appeared")
        expect(page.locator("#alerts")).to_contain_text("Likely cause: H1:PEM-EY_MAINSMON")
        expect(page.locator("#spectra")).to_contain_text("41.25")
        expect(page.locator("#budget")).to_contain_text("Magnetic budget: (")
        expect(page.locator("#omega-spectrum")).to_contain_text("magnetic")

        play_until(84)
        expect(page.locator("#verdict")).to_have_text("▲ CORRELATED NOISE · Ω SUSPECT")
        expect(page.locator("#proposals")).to_contain_text("comb of 1 Hz from 0.5 Hz, seen by H1:PEM-EY_MAINSMON")
        assert_fits_the_wall(page)
        page.click("text=Accept notches")
        expect(page.locator("#verdict")).to_have_text("▲ CORRELATED NOISE")
        page.click("summary")
        expect(page.locator("#witnesses")).to_contain_text(re.compile(r"L1:PEM-VAULT_MAG_X ok, \d+ s old"))
        expect(page.locator("#field")).to_contain_text("H1:PEM-VAULT_MAG_X × L1:PEM-VAULT_MAG_X")

        token, last = page.input_value("#token"), demo.baseline()["estimates"][0]
        page.goto("about:blank")
        assert demo.http.post("/api/v1/runs").status_code == 401
        assert token in demo.http.get("/").text
        assert token not in demo.http.get("/", headers={"Host": "example.org"}).text + demo.log
    assert last["snr"] > max(4, first["snr"])
    assert last["omega"] == pytest.approx(story.STORY.omega, abs=3 * last["sigma"])


def crowded(status, alert):
    """The same status with three detectors, on each of whose baselines much is wrong."""
    status["time_shift"], (own,) = 4, status["baselines"]
    for check in own["checks"]:
        if check["name"] == "sign":
            check |= {"passed": False, "significance": 123.4, "summary": "Ω is far below zero. " * 12}
    own["note"] = "900 s of live time are left out: they were summed with other notches."
    status["baselines"] = [copy.deepcopy(own) | {"name": name} for name in ("H1L1", "H1V1", "L1V1")]
    for number, baseline in enumerate(status["baselines"]):
        baseline["live_seconds"] = 200 * 86400
        for frequency in (41.25 + number, 141.25 + number):
            summary = alert["summary"].replace("41.25", str(frequency))
            status["alerts"].append(alert | {"id": summary, "frequency": frequency, "summary": summary})
    detector = status["detectors"][0] | {"data_age_seconds": 1.0, "screened_seconds": {"too_quiet": 12.0}}
    status["detectors"] = [detector | {"name": name} for name in ("H1", "L1", "V1")]
    witness = {"state": "missing", "note": "It has no data.", "coverage": 0, "data_age_seconds": 700}
    summary = "6 alerts: 41.25 Hz, 141.25 Hz, 42.25 Hz and 3 more. Ω of H1L1, H1V1 and L1V1 is suspect."
    status["verdict"] = {"name": "correlated_noise", "level": 2, "summary": summary, "also": ["suspect"]}
    status["witnesses"] = [witness | {"channel": f"H1:{REASONS[0]}{number}"} for number in range(100)]
    return status


def test_a_comb_is_shown_and_repaired_and_much_trouble_still_fits_the_wall(tmp_path, combed_run, stored, serve, page):
    service = serve("--state-dir", shutil.copytree(combed_run, tmp_path / "combed"), SGWMON_TOKEN="s3cret").ready()
    before = service.baseline()
    count = len(before["proposed_notches"])
    page.goto(service.url)
    expect(page.locator("#verdict")).to_have_text("■ STORED RUN · Ω SUSPECT")
    expect(page.locator("#checks .failed")).to_have_count(sum(each["passed"] is False for each in before["checks"]))
    assert page.inner_text("body").count(before["checks"][0]["summary"]) == 1
    promise = re.search(r"would be (.+), with σ (.+)%", page.inner_text("#proposals"))
    then, now = before["proposed_estimates"][0], before["estimates"][0]
    assert number(promise[1]) == pytest.approx([then["omega"], then["sigma"]], abs=0.06 * then["sigma"])
    assert number(promise[2]) == pytest.approx([100 * (then["sigma"] / now["sigma"] - 1)], abs=0.06)
    wait_for(lambda: marked(page, "coherence") == marked(page, "omega-spectrum") == {"proposed": count})

    assert page.input_value("#token") == "" and "s3cret" not in page.content()  # noqa: PT018
    page.click("text=Accept notches")
    page.fill("#token", "s3cret")
    page.dblclick("text=Accept notches")
    expect(page.locator("#verdict")).to_have_text("■ STORED RUN")
    assert_shows(page, service.baseline()["estimates"][0])
    assert_running_omega_ends_at(page, service.baseline()["estimates"][0])
    wait_for(lambda: marked(page, "coherence") == marked(page, "omega-spectrum") == {"notched": count})
    assert len(service.get("notches")["actions"]) == 1
    page.click("summary")
    page.click("text=Take back")
    assert_shows(page, now)

    for edges, outcome in (((51, 50), "the low edge, 51 Hz"), ((50, 51.5), "σ")):
        for name, value in zip(("f_low", "f_high", "reason"), (*edges, REASONS[0]), strict=True):
            page.fill(f"#notch [name={name}]", str(value))
        assert_answered_at(page, "text=Add notch", outcome)
    page.click("text=Go on")
    expect(page.locator("#notches")).to_contain_text(REASONS[0])
    with page.expect_download() as download:
        page.click("text=Download the list")
    assert download.value.path().read_text().splitlines()[1:] == [f"50.0, 51.5, {REASONS[0]}"]
    page.problems[:] = [problem for problem in page.problems if "status of 422" not in problem]

    (alert,) = stored.get("/api/v1/alerts").json()["alerts"]
    status = crowded(service.get("status"), alert)
    page.route("**/status?*", lambda route: route.fulfill(body=json.dumps(status)))
    page.route(
        re.compile("baseline=..V1"), lambda route: route.continue_(url=re.sub("..V1", "H1L1", route.request.url))
    )
    page.reload()
    expect(page.locator("#verdict")).to_have_text("▲ CORRELATED NOISE · Ω SUSPECT")
    expect(page.locator("#attention li")).to_have_count(3 + 6 + 3 * 3 + 2)
    expect(page.locator("#estimate-note")).to_contain_text("900 s of live time are left out")
    expect(page.locator("#findings")).to_contain_text([f"100 witnesses: missing. H1:{REASONS[0]}0"])
    expect(page.locator("#findings")).to_contain_text("12 s of V1 (too quiet)")
    assert_fits_the_wall(page)
    assert [page.text_content("body").count(each["summary"]) for each in status["alerts"]] == [1] * 6


def test_operator_actions_on_a_laptop_are_answered_at_their_buttons_and_a_reason_stays_text(browse, page):
    service, reason = browse(SGWMON_TOKEN="s3cret"), REASONS[0]
    page.on("dialog", lambda dialog: page.problems.append("script ran"))
    page.set_viewport_size({"width": 1366, "height": 768})
    page.goto(service.url)
    expect(page.locator("#shifted")).to_contain_text("TIME-SHIFTED BY 4 s")
    expect(page.locator("#verdict")).to_contain_text("STORED RUN")
    expect(page.locator(".card:has(.value, .plot):not(:has(.about[title*='. ']))")).to_have_count(0)
    assert_answered_at(page, "text=Accept this level", "It takes no noise out of Ω")
    page.fill("#why input", reason)
    for token, outcome in (("wrong", "Refused"), ("s3cret", "Done")):
        page.fill("#token", token)
        page.click("text=Go on")
        expect(page.locator("#outcome")).to_contain_text(outcome)
    expect(page.locator("#alerts")).to_contain_text("Accepted")
    assert_answered_at(page, "#alerts >> text=Undo", "Done")
    expect(page.locator("#alerts")).not_to_contain_text("Accepted")

    page.click("summary")
    expect(page.locator("#log")).to_contain_text(reason)
    for start, end, outcome in ((GPS, "2099-01-01", "▲ It reaches"), (GPS + 60, "2024-05-17T16:55:42", "σ")):
        for name, value in (("start", str(start)), ("end", end), ("reason", reason)):
            page.fill(f"#exclude [name={name}]", value)
        assert_answered_at(page, "text=Exclude span", outcome)
    assert service.get("exclusions")["exclusions"] == []
    page.click("text=Go on")
    expect(page.locator("#exclusions")).to_contain_text(reason)
    expect(page.locator("#live")).to_have_text("15 min 20 s")
    page.fill("#new-run [name=reason]", "again")
    page.check("[name=inherit]")
    page.click("text=Start a new run")
    page.click("text=Go on")
    expect(page.locator("#run")).to_have_text("run 2")

    page.select_option("[name=run]", "1")
    expect(page.locator("#live")).to_have_text("15 min 20 s")
    expect(page.get_by_text("LOOKING BACK")).to_be_visible()
    expect(page.locator("text=Accept this level")).to_have_count(0)
    assert_answered_at(page, "#exclusions >> text=Undo", "counts again")
    expect(page.locator("#live")).to_have_text("16 min 20 s")
    page.click("text=The day's page")
    expect(page.locator("table:has(th:text-is('Who'))")).to_contain_text(reason)
    expect(page.locator(".plot .heatmaplayer image")).to_have_count(1)
    page.goto(f"{service.url}/docs")
    expect(page.locator("body")).to_contain_text("/api/v1/estimate")
    page.problems[:] = [problem for problem in page.problems if "status of 401" not in problem]


def dates(page):
    query = dict(parse_qsl(urlsplit(page.url).query))
    return [parse_time(query[name]) - 18 for name in ("start", "end")]


def drag(page, plot, left, right, top=0.5, bottom=0.5):
    """Between shares of the plot's width and height."""
    page.wait_for_selector(f"#{plot}:not(.loading)")
    box = page.locator(f"#{plot} .nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + left * box["width"], box["y"] + top * box["height"])
    page.mouse.down()
    page.mouse.move(box["x"] + right * box["width"], box["y"] + bottom * box["height"], steps=3)
    page.mouse.up()


def test_from_an_alert_of_last_week_to_its_night_and_its_repair(tmp_path, serve, page):
    week_with_a_noisy_night(tmp_path / "week")
    service = serve("--state-dir", tmp_path / "week", SGWMON_TOKEN="s3cret").ready()
    (alert,) = service.get("alerts")["alerts"]
    assert service.baseline()["gps"] - alert["until_gps"] > 6 * DAY
    page.goto(service.url)
    assert curve(page)[1].count(None) == 8  # a gap after each day's hours

    page.click("#alerts >> text=Show")
    expect(page.get_by_text("LOOKING BACK")).to_be_visible()
    expect(page.locator("#span-words")).to_contain_text("Ω SUSPECT")
    start, end = dates(page)
    assert start < NIGHT[0] < NIGHT[1] < end < start + 8 * HOUR
    spoilt = service.get("estimate", start=start, end=end)["estimates"][0]
    assert spoilt["snr"] > 8
    assert_shows(page, spoilt)
    assert_running_omega_ends_at(page, spoilt)
    page.wait_for_selector("#spectrogram:not(.loading)")
    heat, *marks = page.evaluate("document.getElementById('spectrogram').data")
    at_30_hz = heat["z"][sum(edge < 30 for edge in heat["y"]) - 1]
    assert [parse_time(time) for time, sigmas in zip(heat["x"], at_30_hz, strict=False) if sigmas > 5] == [NIGHT[0]]
    (onset,) = next(each["x"] for each in marks if each["name"] == "onset")
    assert parse_time(onset) == alert["onset_gps"] == pytest.approx(NIGHT[0], abs=600)

    page.click("text=Accept exclusion")
    page.fill("#token", "s3cret")
    page.keyboard.press("Enter")
    expect(page.locator("#verdict")).to_have_text("■ STORED RUN")
    repaired = service.get("estimate", start=start, end=end)["estimates"][0]
    assert abs(repaired["snr"]) < 3.5
    assert_running_omega_ends_at(page, repaired)
    assert_shows(page, repaired)
    expect(page.locator("#running .legend")).to_contain_text("excluded")
    assert_fits_the_wall(page)

    window = page.context.browser.new_page(viewport=page.viewport_size)
    service.http.post("/api/v1/runs", headers={"Authorization": "Bearer s3cret"}).raise_for_status()
    window.goto(page.url, wait_until="commit")
    assert_shows(window, repaired)
    assert curve(window) == curve(page)
    window.close()

    page.click("#day-after")
    wait_for(lambda: dates(page) == [start + DAY, end + DAY], "the next night")
    page.go_back()
    assert_shows(page, repaired)
    drag(page, "spectrogram", 0.3, 0.6, 0.5, 0.9)
    expect(page).to_have_url(re.compile("f_low"))
    near = dates(page)
    assert start < near[0] < near[1] < end
    page.click("text=Notch in this span")
    filled = [float(page.input_value(f"#notch [name={name}]")) for name in ("start", "end", "f_low", "f_high")]
    assert (filled[:2], 20 < filled[2] < filled[3] < 120) == (near, True)
    page.goto(f"{service.url}/?run=1&start=2024-02-30")
    expect(page.locator("#refusal")).to_contain_text("2024-02-30")
    expect(page.locator("#omega")).to_have_text("…")
    page.goto(f"{service.url}/?run=1&start={drawn.GPS + DAY}&line=41.25&step=86400")
    expect(page.locator("#line .errorbar")).to_have_count(7)
