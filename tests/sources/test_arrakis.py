"""Against the real Arrakis server's mock, whose strain is unit white noise in real time."""

import re
import signal
import threading
from itertools import islice, takewhile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.programs import SGWMON, Program, free_port, wait_for
from sgwmon.core.block import TICKS
from sgwmon.core.channels import Channels
from sgwmon.core.timescale import gps_now
from sgwmon.sources.arrakis import Arrakis
from sgwmon.sources.listener import Listener
from sgwmon.sources.witness_listener import WitnessListener
from tests.support import GPS, need

CHANNELS = """
[common]
publisher = "TEST"
stride = 250_000_000
max_latency = 1_000_000_000
""" + "".join(
    f"""
["{name}:GDS-CALIB_STRAIN_CLEAN"]
sample_rate = 1024
data_type = "float64"
["{name}:GDS-CALIB_STATE_VECTOR"]
sample_rate = 16
data_type = "int32"
func = "483"
"""
    for name in ("H1", "L1")
)
WITNESSES = "".join(
    f"""
["H1:PEM-{name}"]
sample_rate = {rate}
data_type = "{kind}"
"""
    for name, rate, kind in (("MAG_X", 256, "int16"), ("MIC", 1024, "float32"), ("SLOW", 16, "float32"))
)


@pytest.fixture
def mock(tmp_path, stack, monkeypatch):
    leaps = Path("/usr/share/zoneinfo/leapseconds")
    if not leaps.exists():
        pytest.skip("tzdata is not installed, and Arrakis would download the leap seconds")
    # A copy that never expires keeps the library off the network.
    (tmp_path / "gpstime").mkdir()
    (tmp_path / "gpstime" / "leapseconds").write_text(re.sub(r"#expires \d+", "#expires 9999999999", leaps.read_text()))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "channels.toml").write_text(CHANNELS + WITNESSES)

    def start(*faults):
        port = free_port()
        url = f"grpc://127.0.0.1:{port}"
        server = Program(
            [need("arrakis-server"), "--url", url, "mock", "channels.toml", *faults], tmp_path / "mock.log"
        )
        stack.callback(server.stop, signal.SIGKILL)  # on SIGTERM it would wait for its streams
        server.wait_for_port(port)
        return server, url

    return start


@pytest.mark.parametrize("fault", ["partial-gaps", "full-gaps", "duplicates", "latency", "stall"])
def test_faults_leave_an_ordered_stream_in_which_masked_samples_are_gaps(mock, fault):
    _, url = mock(
        "--with-faults", fault, "--fault-interval", 100, *["--fault-value", 0.3] * (fault in ("latency", "stall"))
    )
    since = int(gps_now()) - 300
    (stream,) = Arrakis(url, ["H1"], Channels(), Listener(), lambda detector: since * TICKS).streams()
    good = np.zeros(90 * 1024, int)
    for block in stream:
        if block.start >= (since + 90) * TICKS:
            break
        sound = np.isfinite(block.samples) & block.usable
        assert np.all(np.abs(block.samples[sound]) < 7)
        good[(block.start - since * TICKS) // 16 :][: len(sound)] += sound
    stream.close()
    assert good.max() == 1
    if "gaps" in fault:
        assert list(np.flatnonzero(good.reshape(-1, 256).min(axis=1) == 0)) == [100, 200, 300]
    else:
        assert good[: 25 * 1024].all()
        assert good.mean() > 0.9


def test_a_stall_brings_no_blocks_and_is_caught_up_in_full(mock):
    """While the server is frozen, the client makes up masked blocks from about 4 s on."""
    server, url = mock()
    (stream,) = Arrakis(url, ["H1"], Channels(), Listener()).streams()
    taken = [next(stream)]
    server.process.send_signal(signal.SIGSTOP)
    threading.Timer(7, server.process.send_signal, [signal.SIGCONT]).start()
    while taken[-1].end < taken[0].end + 9 * TICKS:
        taken.append(next(stream))
    stream.close()
    assert [block.start for block in taken[1:]] == [block.end for block in taken[:-1]]
    assert all(block.usable and np.isfinite(block.samples).all() for block in taken)


@pytest.mark.parametrize(
    ("strain_masked", "state", "expected"),
    [(True, None, []), (True, 483, []), (False, None, []), (True, 480, [False]), (False, 483, [True])],
    ids=["both dead", "strain dead", "state dead", "not observing", "observing"],
)
def test_no_data_is_told_from_not_observing(mock, monkeypatch, strain_masked, state, expected):
    def second(gps, masked, bits):
        strain = np.ma.array(np.ones(1024), mask=masked)
        vector = np.ma.array(np.full(16, bits or 483), mask=bits is None)
        return {
            f"H1:GDS-CALIB_{name}": SimpleNamespace(data=data, sample_rate=len(data), time_ns=gps * 10**9)
            for name, data in (("STRAIN_CLEAN", strain), ("STATE_VECTOR", vector))
        }

    seconds = [second(GPS, strain_masked, state), second(GPS + 1000, False, 483)]
    monkeypatch.setattr("arrakis.Client", lambda url: SimpleNamespace(stream=lambda *names, **span: seconds))
    (stream,) = Arrakis("grpc://127.0.0.1:1", ["H1"], Channels(), Listener()).streams()
    assert [block.usable for block in takewhile(lambda block: block.start == GPS * TICKS, stream)] == expected


def test_a_missing_channel_is_named(mock):
    listener = Listener()
    source = Arrakis(mock()[1], ["H1"], Channels({"H1": "ABSENT"}), listener)
    listener.waiting = lambda what: pytest.fail(what)
    with pytest.raises(pytest.fail.Exception, match="H1:ABSENT"):
        list(islice(source.streams()[0], 1))


def test_witnesses_are_caught_up_and_an_unknown_or_slow_one_holds_up_no_other(mock):
    listener, since = WitnessListener(), (int(gps_now()) - 20) * TICKS
    names = ["H1:PEM-MAG_X", "H1:PEM-MIC", "H1:PEM-MAG_Y", "H1:PEM-SLOW"]
    (stream,) = Arrakis(mock()[1], names, Channels(), listener, lambda channel: since).streams()
    taken = list(islice(stream, 30))
    stream.close()
    for name, rate in zip(names, (256, 1024), strict=False):
        own = [each for each in taken if each.channel == name]
        assert [(block.start, block.rate) for block in own] == [(since + n * TICKS, rate) for n in range(15)]
    assert "near matches: H1:PEM-MAG_X" in listener.complaints["H1:PEM-MAG_Y"]


def test_serve_and_publish_reconnect_and_give_numbers(tmp_path, mock, broker, serve):
    server, url = mock("--with-faults", "duplicates")
    witnesses = ("--witness", "H1:PEM-MIC", "--witness", "H1:PEM-SLOW")
    flags = (*witnesses, "--loudest-strain", 1)
    direct, bridged = serve("--arrakis", url, *flags).ready(), serve("--mqtt", broker.url, *flags).ready()
    with Program([*SGWMON, "publish", "--arrakis", url, "--mqtt", broker.url, *witnesses], tmp_path / "log") as bridge:
        bridged.reach(1)
        server.stop(signal.SIGKILL)
        wait_for(lambda: "waiting for Arrakis" in direct.http.get("/readyz").text)
        server.start()
        for service in (direct.ready(), bridged):
            assert abs(wait_for(lambda service=service: service.baseline()["estimates"])[0]["snr"]) < 6
            heard, slow = service.get("status")["witnesses"]
            assert (heard["data_age_seconds"] < 10, slow["state"]) == (True, "missing")
        assert "16 Hz is not supported" in direct.get("status")["witnesses"][1]["note"]
        assert (bridge.stop(), direct.stop()) == (0, 0)
