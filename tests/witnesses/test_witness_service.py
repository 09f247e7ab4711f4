"""`serve` and `publish` with witnesses, as processes, with a real Mosquitto."""

import asyncio
import signal

import paho.mqtt.client as paho
import pytest

from benchmarks.programs import SGWMON, Program, wait_for
from sgwmon.cli.main import main
from sgwmon.core.witnesses import witness_topic
from sgwmon.settings import values
from sgwmon.simulation.scenario import Scenario
from sgwmon.simulation.surroundings import WitnessedSimulator
from sgwmon.simulation.writing import write_files, write_witness_files
from sgwmon.sources.mqtt import witness_mqtt
from sgwmon.sources.mqtt.broker import Connector
from sgwmon.sources.mqtt.subscriber import Session
from sgwmon.sources.witness_listener import WitnessListener
from tests.support import GPS, analyze, blocks, contents, message, payload, send
from tests.witnesses import story
from tests.witnesses.story import FLAGS, NAMES, assert_same_witnesses


def counted(service, gps):
    """The status, once the strain and every witness have come this far."""
    service.reach(gps)
    wait_for(lambda: all(each["gps"] == gps - gps % 60 for each in service.get("status")["witnesses"]), "the witnesses")
    return service.get("status")


def send_witnesses(broker, messages):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    for sent in [client.publish(f"sgwmon/witness/{topic}", data, qos=1) for topic, data in messages]:
        sent.wait_for_publish(60)
    client.disconnect()
    client.loop_stop()


def test_after_kills_causes_and_budget_are_those_of_an_unbroken_run(tmp_path, broker, serve):
    layout = story.simulator(), tmp_path / "files", story.SECONDS, 500, "hdf5"
    files = [*write_files(*layout), *write_witness_files(*layout)]
    service = serve("--mqtt", broker.url, "--state-dir", tmp_path / "state", "--stale-seconds", 3600, *FLAGS).ready()
    with Program([*SGWMON, "publish", *files, "--mqtt", broker.url, "--speed", 0, *NAMES], tmp_path / "log"):
        for seconds in (200, 760):
            service.reach(story.GPS + seconds)
            service.stop(signal.SIGKILL)
            service.start()
        counted(service, story.GPS + story.SECONDS)
    assert_same_witnesses(service.get("status"))
    service.stop(signal.SIGKILL)
    before = contents(tmp_path / "state")
    browser = serve("--state-dir", tmp_path / "state").ready()
    assert_same_witnesses(browser.get("status"))
    browser.stop()
    assert contents(tmp_path / "state") == before


def test_the_strain_passes_a_flood_of_witness_blocks_and_a_wrong_rate_is_named(broker, serve):
    service = serve("--mqtt", broker.url, "--witness", "H1:FLOOD", "--witness", "H1:SLOW").ready()
    samples = blocks(1)[0].samples[:256]
    flood = [
        ("H1/FLOOD", payload(samples, rate=256, time_ns=(GPS + second) * 10**9, flags=4)) for second in range(4000)
    ]
    service.process.send_signal(signal.SIGSTOP)
    send_witnesses(broker, [*flood, ("H1/SLOW", payload(samples, rate=128))])
    send(broker, map(message, blocks(40, 8)))
    service.process.send_signal(signal.SIGCONT)
    status = service.reach(GPS + 40)
    assert status["baselines"][0]["live_seconds"] == 32
    assert "128 Hz" not in status["witnesses"][1]["note"]  # it is still queued behind the flood, and the strain was not
    wait_for(lambda: "128 Hz is not supported" in service.get("status")["witnesses"][1]["note"])
    assert not any(count for name, count in service.metrics().items() if "rejected" in name)
    assert service.stop() == 0


def test_files_that_hold_only_witnesses_can_be_published(tmp_path, broker, caplog):
    files = list(write_witness_files(WitnessedSimulator(Scenario(), story.ROSTER), tmp_path / "aux", 16, 16, "hdf5"))
    caplog.set_level("INFO", "sgwmon")
    assert main(["publish", *map(str, files), "--mqtt", broker.url, "--speed", "0", *NAMES]) == 0
    assert "published 10 blocks" in caplog.text


def test_a_misspelt_witness_is_told_what_is_published(broker, monkeypatch):
    monkeypatch.setattr(witness_mqtt, "_FIRST_SURVEY", 0)
    monkeypatch.setattr(witness_mqtt, "_SURVEY_SECONDS", 0.2)
    connector, vitals = Connector(values.broker(broker.url), None, "sgwmon/strain"), WitnessListener()

    async def listen():
        task = asyncio.create_task(
            witness_mqtt.subscribe_witnesses(connector, Session("m", False), ["H1:PEM-MAG_Z"], print, vitals)
        )
        async with connector.client() as client, asyncio.timeout(60):
            while not vitals.complaints:
                await client.publish("sgwmon/witness/H1/PEM-MAG_X", b"")
                await asyncio.sleep(0.05)
        task.cancel()

    asyncio.run(listen())
    assert "near matches: H1:PEM-MAG_X" in vitals.arrival("H1:PEM-MAG_Z").complaint


@pytest.mark.parametrize(
    ("prefix", "channel", "topic"),
    [
        ("sgwmon/strain", "H1:PEM-MIC", "sgwmon/witness/H1/PEM-MIC"),
        ("sgwmon/strain", "H1:../L1/#+%", "sgwmon/witness/H1/..%2FL1%2F%23%2B%25"),
        ("other", "L1:A", "other/witness/L1/A"),
    ],
)
def test_a_name_is_one_level_of_its_topic(prefix, channel, topic):
    assert witness_topic(prefix, channel) == topic


def test_followed_frames_give_the_budget_of_their_files_directly_and_over_a_bridge(tmp_path, broker, serve):
    layout = WitnessedSimulator(Scenario(), story.ROSTER), tmp_path / "frames", 128, 16, "gwf"
    folder = [*write_files(*layout), *write_witness_files(*layout)][0].parent
    expected = analyze(folder, *FLAGS)["baselines"][0]["magnetic"]
    direct, bridged = serve("--frames", folder, *FLAGS), serve("--mqtt", broker.url, *FLAGS).ready()
    with Program([*SGWMON, "publish", "--frames", folder, "--mqtt", broker.url, *NAMES], tmp_path / "log") as bridge:
        for service in (direct, bridged):
            found = counted(service, GPS + 128)["baselines"][0]["magnetic"]
            assert [each["omega"] for each in found] == pytest.approx(
                [each["omega"] for each in expected], rel=1e-4, abs=0
            )
            assert len(found) == 9
            assert not any(count for name, count in service.metrics().items() if "rejected" in name)
        assert bridge.stop() == 0
