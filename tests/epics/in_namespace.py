"""A service and pyepics. Both ends of EPICS broadcast, so this runs only where loopback is all there is."""

import os
import socket
import sys
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

from benchmarks.programs import Mosquitto, Service, wait_for
from sgwmon.core.block import Flags
from sgwmon.simulation.scenario import InjectedLine, Scenario
from tests.support import GPS, blocks, message, send

PREFIX = "H1:SGW-"
STREAM = blocks(1080, 60, Scenario(lines=(InjectedLine(41.25, 0.1, start=780),)))


def main(folder):
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    with Mosquitto(folder) as broker, Service(folder, "serve", "--mqtt", broker.url, "--epics", PREFIX) as service:
        os.environ.update(EPICS_CA_ADDR_LIST="127.0.0.1", EPICS_CA_AUTO_ADDR_LIST="NO")
        import epics

        channels = {}

        def read(name, **options):
            channel = channels.setdefault(name, epics.get_pv(PREFIX + name, form="time", connect=True, timeout=60))
            found = channel.get_with_metadata(use_monitor=False, timeout=60, **options)
            return found["value"], found["severity"]

        def feed(stream):
            send(broker, map(message, stream))
            return service.reach(stream[-1].end / 16384)

        service.ready()
        assert read("H1L1_OMEGA")[1] == 3
        (baseline,) = feed(STREAM[:4])["baselines"]
        for name in ("omega", "sigma", "snr"):
            wait_for(lambda name=name: read(f"H1L1_{name.upper()}") == (baseline["estimates"][0][name], 0), name)
        ratio = service.metrics()['sgwmon_variance_ratio{band="32-64",baseline="H1L1",estimator="product",view="raw"}']
        wait_for(lambda: (read("H1L1_VARIANCE_RATIO_32_64"), read("VERDICT")) == ((ratio, 0), (0, 0)))
        assert read("ALARM_MESSAGE", as_string=True)[0].startswith("ALL WELL. SIMULATED. Every detector")
        beat = read("GPS")[0]
        wait_for(lambda: read("GPS")[0] > beat > GPS)

        assert not any(channel.write_access for channel in channels.values())
        with pytest.raises(Exception, match=r"(?i)write access denied"):
            channels["VERDICT"].put(2, wait=True)
        sockets = psutil.Process(service.process.pid).net_connections()
        assert {end.ip for each in sockets for end in (each.laddr, each.raddr) if end} == {"127.0.0.1"}

        level = feed(STREAM[4:-2])["verdict"]["level"]
        wait_for(lambda: read("VERDICT") == (level, level) and read("H1L1_VARIANCE_RATIO_32_64")[1] == level)
        assert (level > 0, "41.25 Hz" in read("ALARM_MESSAGE", as_string=True)[0]) == (True, True)
        assert (read("H1L1_OMEGA")[1], read("H1L1_VARIANCE_RATIO_128_256")[1]) == (level, 0)

        feed([replace(block, flags=block.flags | Flags.NOT_OBSERVING) for block in STREAM[-2:]])
        wait_for(lambda: read("H1L1_OMEGA")[1] == read("H1L1_VARIANCE_RATIO_32_64")[1] == 3)
        assert service.stop() == 0
        assert "Traceback" not in service.log


if __name__ == "__main__":
    main(Path(sys.argv[1]))
    os._exit(0)  # the client's library would wait for its server
