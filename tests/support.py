"""What many tests share."""

import json
import os
import struct
import subprocess
import zlib
from contextlib import contextmanager
from dataclasses import asdict, is_dataclass
from pathlib import Path

import numpy as np
import paho.mqtt.client as paho
import pytest
from fastapi.testclient import TestClient

from benchmarks.programs import SGWMON, find_program
from sgwmon.alerts.alert import Thresholds
from sgwmon.correlation import interval
from sgwmon.engine.engine import Analysis
from sgwmon.live.recorder import Recorder
from sgwmon.live.vitals import Vitals
from sgwmon.live.witnesses.worker import live_witnesses
from sgwmon.settings.table import Settings
from sgwmon.simulation.scenario import InjectedLine, Scenario
from sgwmon.simulation.simulator import Simulator
from sgwmon.simulation.writing import write_files
from sgwmon.store.database import RunSettings
from sgwmon.store.folder import open_store
from sgwmon.web.app import create_app
from sgwmon.witnesses.roster import Roster
from tests import warm

GPS = Scenario().gps
GROWING = Scenario(omega=2e-6, lines=(InjectedLine(60, 0.1, wander=0.01), InjectedLine(41.25, 0.1, start=780)))
"""Raises one alert, within 15 minutes."""


def need(program):
    return find_program(program) or pytest.skip(f"{program} is not installed; .ci/run lists the Debian packages")


def sgwmon(*arguments, status=0, **environment):
    words, environment = list(map(str, arguments)), os.environ | environment
    if "--workers" in words:  # Dask starts them from the main module
        done = subprocess.run([*SGWMON, *words], capture_output=True, text=True, env=environment, timeout=300)
    else:
        done = warm.run(words, environment)
    assert done.returncode == status, done.stderr
    return done


def analyze(*arguments):
    return json.loads(sgwmon("analyze", *arguments, "--json").stdout)


def blocks(seconds, each=60, scenario=None, **changes):
    return list(Simulator(scenario or Scenario(**changes)).blocks(seconds, each))


def write_strain(folder, seconds, scenario=None, file_seconds=None, suffix="hdf5"):
    return list(write_files(Simulator(scenario or Scenario()), Path(folder), seconds, file_seconds or seconds, suffix))


def payload(samples, detector=b"H1", time_ns=GPS * 10**9, rate=1024, flags=0, version=1):
    """A block packed from the documented layout, with none of our code."""
    head = struct.pack("<4sBB2sqIII", b"GWSB", version, samples.itemsize, detector, time_ns, rate, len(samples), flags)
    return head + struct.pack("<I", zlib.crc32(head + samples.tobytes())) + samples.tobytes()


def message(block):
    return block.detector, payload(block.samples, block.detector.encode(), block.time_ns, block.rate, int(block.flags))


def send(broker, messages):
    """Each is a detector, or a witness's channel, with its payload."""
    messages = list(messages)
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    topics = [f"witness/{name.replace(':', '/')}" if ":" in name else f"strain/{name}" for name, _ in messages]
    sent = [client.publish(f"sgwmon/{topic}", data, qos=1) for topic, (_, data) in zip(topics, messages, strict=True)]
    for each in sent:
        each.wait_for_publish(60)
        assert each.is_published()
    client.disconnect()
    client.loop_stop()


@contextmanager
def recording(folder=None, detectors=("H1", "L1"), roster=None, **analysis):
    with open_store(folder) as store, live_witnesses(folder, roster or Roster(), 30) as witnesses:
        settings = RunSettings(Analysis(detectors, **analysis), "mqtt")
        recorder = Recorder(store, settings, Thresholds(), Vitals(detectors, 30), witnesses)
        try:
            recorder.recover()
            yield recorder
        finally:
            recorder.close()


@contextmanager
def browsing(folder):
    with open_store(folder) as store, live_witnesses(folder, Roster(), 30, browsing=True) as witnesses:
        recorder = Recorder(store, None, Thresholds(), Vitals((), None), witnesses)
        try:
            recorder.recover()
            yield recorder
        finally:
            recorder.close()


def client(recorder):
    """The routes, in this process. The token is "t"."""
    return TestClient(create_app(recorder, Settings(token="t")))


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def ingest(recorder, stream):
    for block in stream:
        recorder.ingest(block)
    return recorder.snapshot.status()


def refusals(recorder):
    return {reason: count for reason, count in recorder.vitals.refusals.items() if count}


def assert_same(first, second, sigmas=0.01):
    """Two status documents hold one answer."""
    first, second = (asdict(each) if is_dataclass(each) else each for each in (first, second))
    assert first["alerts"] == second["alerts"]
    for one, two in zip(first["detectors"], second["detectors"], strict=True):
        assert one["screened_seconds"] == two["screened_seconds"]
    for one, two in zip(first["baselines"], second["baselines"], strict=True):
        assert (one["name"], one["live_seconds"], one["gps"]) == (two["name"], two["live_seconds"], two["gps"])
        assert len(one["estimates"]) == 9
        assert_same_estimates(one["estimates"], two["estimates"], sigmas)
        assert one["suspect"] == two["suspect"]
        for a, b in zip(one["checks"], two["checks"], strict=True):
            assert (a["name"], a["span"], a["passed"]) == (b["name"], b["span"], b["passed"])
            assert a["significance"] == pytest.approx(b["significance"], abs=0.11 + 10 * sigmas)
        for a, b in zip(one["variance_ratios"], two["variance_ratios"], strict=True):
            assert a["value"] == pytest.approx(b["value"], abs=max(sigmas, 0.05) * a["error"])


def assert_same_estimates(first, second, sigmas=0.01):
    for a, b in zip(first, second, strict=True):
        assert abs(a["omega"] - b["omega"]) <= sigmas * a["sigma"]
        assert abs(a["sigma"] - b["sigma"]) <= sigmas * a["sigma"]


def work_out_once(monkeypatch, name):
    """For a long study: a part of each minute that it does not read repeats its first result."""
    function, results = getattr(interval, name), []

    def once(*arguments):
        results[:] = results or [function(*arguments)]
        return results[0]

    monkeypatch.setattr(interval, name, once)


def within(values, expected, tolerance):
    return np.all(np.abs(np.subtract(values, expected)) < tolerance)
