import io
import json
import shutil
import signal

import gwframe
import numpy as np
import pytest

from benchmarks.programs import SGWMON, Program, wait_for
from sgwmon.core.block import TICKS, Flags
from sgwmon.core.channels import Channels
from sgwmon.io.strain.frames import write as write_frame
from sgwmon.live.vitals import Vitals
from sgwmon.simulation.scenario import Scenario
from sgwmon.sources.folders import FrameFolders
from tests.support import GPS, analyze, assert_same, blocks, message, send, write_strain

SCENARIO = Scenario(outages=(("L1", 50, 70),))


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    return write_strain(tmp_path_factory.mktemp("frames"), 140, SCENARIO, file_seconds=1, suffix="gwf")


@pytest.fixture
def folders(tmp_path):
    for name in ("H1", "L1"):
        (tmp_path / name).mkdir()
    return tmp_path / "H1", tmp_path / "L1"


def deliver(frames, site):
    for frame in frames:
        draft = shutil.copy(frame, site / frame.name[2:4] / f"{frame.name}.tmp")
        draft.rename(draft.with_suffix(""))


def test_followed_frames_equal_flagged_blocks_across_a_restart(tmp_path, frames, folders, broker, serve):
    over_mqtt = serve("--mqtt", broker.url).ready()
    send(broker, map(message, blocks(140, 1, SCENARIO)))
    expected = over_mqtt.reach(GPS + 140)
    assert expected["baselines"][0]["live_seconds"] == 44 + 64
    assert_same(analyze(frames[0].parent), expected)

    service = serve("--frames", *folders, "--state-dir", tmp_path / "state").ready()
    deliver([*frames[:40], *frames[41:60]], tmp_path)
    wait_for(lambda: service.get("status")["detectors"][1]["gps"] == GPS + 30)
    deliver([frames[40], *frames[60:180]], tmp_path)
    service.reach(GPS + 90)
    service.stop(signal.SIGKILL)
    deliver(frames[180:], tmp_path)
    service.start()
    assert_same(service.reach(GPS + 140), expected)
    assert not any(count for name, count in service.metrics().items() if "rejected" in name)


def test_one_run_goes_on_from_mqtt_to_frames_and_to_another_channel(tmp_path, frames, folders, broker, serve):
    state = "--state-dir", tmp_path / "state"
    service = serve("--mqtt", broker.url, *state).ready()
    send(broker, map(message, blocks(80, 1, SCENARIO)))
    service.reach(GPS + 80)
    service.stop()
    service = serve("--frames", *folders, *state).ready()
    deliver(frames[160:260], tmp_path)
    service.reach(GPS + 130)
    service.stop()
    for block in blocks(140, 1, SCENARIO)[260:]:
        name, gps = block.detector, block.start // TICKS
        write_frame(
            tmp_path / name / f"{name[0]}-{name}_NEW-{gps}-1.gwf",
            {f"{name}:NEW": block.samples},
            gps,
            {f"{name}:NEW": 1024},
        )
    others = [
        f"--{flag}={name}:{value}"
        for flag, value in (("channel", "NEW"), ("state-channel", "none"))
        for name in ("H1", "L1")
    ]
    service = serve("--frames", *folders, *state, *others).ready()
    status = service.reach(GPS + 140)
    assert status["run"] == 1
    assert_same(status, analyze(frames[0].parent))
    source, channel = (each["what"] for each in service.get("actions")["actions"])
    assert source.startswith("changed source from mqtt to ")
    assert "channel from none to H1:NEW,L1:NEW" in channel
    with np.load(io.BytesIO(service.http.get("/api/v1/spectrum.npz").content)) as export:
        assert [each["gps"] - GPS for each in json.loads(str(export["provenance"]))["settings"]["changes"]] == [60, 120]


def test_publish_is_the_bridge_from_frames_to_mqtt(tmp_path, frames, folders, broker, serve):
    service = serve("--mqtt", broker.url).ready()
    with Program([*SGWMON, "publish", "--frames", *folders, "--mqtt", broker.url], tmp_path / "log") as bridge:
        deliver(frames, tmp_path)
        assert_same(service.reach(GPS + 140), analyze(frames[0].parent))
        assert bridge.stop() == 0


def test_bad_files_are_counted_once_and_survived(tmp_path, frames):
    vitals = Vitals(("H1", "L1"), 30)
    follower = FrameFolders([tmp_path / "site"], ("H1", "L1"), Channels(), vitals)
    assert list(follower.poll({})) == []
    assert "site" in vitals.waiting_for
    (site := tmp_path / "site").mkdir()
    good, growing, vanishing, lacking = (site / frame.name for frame in frames[:8:2])
    shutil.copy(frames[0], good)
    shutil.copy(frames[0], site / f".{good.name}")
    growing.write_bytes(frames[2].read_bytes()[:2000])
    shutil.copy(frames[4], vanishing)
    gwframe.write(lacking, {"H1:OTHER": np.ones(16)}, GPS + 3, 16)
    polled = follower.poll({})
    assert next(polled).start == GPS * TICKS
    vanishing.unlink()
    assert [*polled, *follower.poll({})] == []
    shutil.copy(frames[2], growing)
    assert [block.start for block in follower.poll({})] == [(GPS + 1) * TICKS]
    assert +vitals.refusals == {"damaged_file": 1, "vanished_file": 1, "missing_channel": 1}
    assert vitals.waiting_for is None


def test_channels_and_masks_are_settings_and_flags_change_within_a_frame(tmp_path):
    vector = np.array([0b10100] * 4 + [0b10000] * 4 + [0b00100] * 8, np.int32)
    strain = np.random.default_rng(0).normal(size=1024).astype(np.float32)
    gwframe.write(
        tmp_path / f"V-V1_llhoft-{GPS}-1.gwf", {"V1:H": strain, "V1:OK": vector}, GPS, {"V1:H": 1024, "V1:OK": 16}
    )
    channels = Channels({"V1": "H"}, {"V1": "OK"}, {"V1": 0b100}, {"V1": 0b10000})
    found = FrameFolders([tmp_path], ("V1",), channels, Vitals(("V1",), 30)).poll({})
    assert [(len(block.samples), block.flags) for block in found] == [
        (256, 0),
        (256, Flags.NOT_OBSERVING),
        (512, Flags.INJECTION),
    ]
