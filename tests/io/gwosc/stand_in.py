"""A local server that answers as version 2 of GWOSC's API does, with faults on demand."""

import io
import json
import re
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import h5py
import numpy as np

RATE, PAGE = 4096, 3


def strain_file(detector, gps, samples, observing):
    """GWOSC's layout. `observing` has a flag for each second."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        values = np.where(np.repeat(observing, RATE), samples, np.nan).astype(np.float32)
        strain = file.create_dataset("strain/Strain", data=values, compression="gzip", compression_opts=1)
        strain.attrs.update(Xstart=gps, Xspacing=1 / RATE, Xunits="second")
        file["meta/Detector"] = detector
        file["quality/simple/DQmask"] = np.where(observing, 127, 0).astype(np.uint32)
        file["quality/injections/Injmask"] = np.full(len(observing), 23, np.uint32)
    return buffer.getvalue()


def release(simulator, seconds, file_seconds, segments):
    """The files, by name, of detectors that observe in some segments of seconds from the scenario's start."""
    files, scenario = {}, simulator.scenario
    for start in range(0, seconds, file_seconds):
        time, gps = np.arange(start, start + file_seconds), scenario.gps + start
        for name, samples in zip(scenario.detectors, simulator.strain(start, start + file_seconds), strict=True):
            observing = np.any([(first <= time) & (time < last) for first, last in segments[name]], axis=0)
            if observing.any():
                title = f"{name[0]}-{name}_GWOSC_O3a_4KHZ_R1-{gps}-{file_seconds}.hdf5"
                files[title] = strain_file(name, gps, samples, observing)
    return files, {name: [(scenario.gps + a, scenario.gps + b) for a, b in own] for name, own in segments.items()}


class StandIn(ThreadingHTTPServer):
    def __init__(self, files, segments):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.files, self.segments = files, segments
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.faults = defaultdict(list)
        """For a piece of a path, what the next requests for it meet: a status, or a fault's name."""
        self.downloads = []
        """The name and the first byte of each request for a file."""
        self.before_download = lambda: None

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def results(self, path, query):
        times = [time for own in self.segments.values() for segment in own for time in segment]
        if path == "/api/v2/runs":
            past = [{"name": f"S{n}", "gps_start": n, "gps_end": n + 1, "detectors": ["H1", "H2"]} for n in range(4)]
            detectors = ["G1", *self.segments]
            return [*past, {"name": "O3a", "gps_start": min(times), "gps_end": max(times), "detectors": detectors}]
        start, stop = int(query["start"]), int(query["stop"])
        if flag := re.fullmatch(r"/api/v2/timelines/(..)_DATA/segments", path):
            return [{"start": a, "stop": b} for a, b in self.segments[flag[1]] if a < stop and start < b]
        assert (path, query["sample-rate"]) == ("/api/v2/runs/O3a/strain-files", "4")
        return [
            {"gps_start": gps, "detector": name[2:4], "sample_rate_kHz": 4, "hdf5_url": f"{self.url}/archive/{name}"}
            for name in self.files
            for gps, seconds in [map(int, name.removesuffix(".hdf5").split("-")[-2:])]
            if name[2:4] == query["detector"] and gps < stop and start < gps + seconds
        ]


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def answer(self, status, body=b"", fault=None, **headers):
        self.send_response(status)
        for name, value in {"Content_Length": len(body), **headers}.items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    def do_GET(self):
        url = urlsplit(self.path)
        fault = next((own.pop(0) for piece, own in self.server.faults.items() if own and piece in url.path), None)
        if isinstance(fault, int):
            self.answer(fault, Retry_After=0)
        elif fault == "page":
            self.answer(200, b"<html>Sign in to this network</html>")
        elif url.path.startswith("/archive/"):
            self.send_file(url.path.removeprefix("/archive/"), fault)
        else:
            self.send_page(url.path, dict(parse_qsl(url.query)), fault)

    def send_page(self, path, query, fault):
        results, page = self.server.results(path, query), int(query.get("page", 1))
        pages = max(1, -(-len(results) // PAGE))
        following = f"{self.server.url}{path}?{urlencode(query | {'page': page + 1})}" if page < pages else None
        document = {"next": following, "num_pages": pages, "results": results[(page - 1) * PAGE : page * PAGE]}
        self.answer(200, json.dumps(document).encode(), fault)

    def send_file(self, name, fault):
        self.server.before_download()
        body, first = self.server.files[name], int(re.sub(r"\D", "", self.headers.get("Range", "0")))
        self.server.downloads.append((name, first))
        middle = len(body) // 2
        body = {
            "flipped": body[:middle] + bytes(byte ^ 1 for byte in body[middle : middle + 2]) + body[middle + 2 :],
            "short": body[:middle],
            "another": next(other for title, other in self.server.files.items() if title != name),
        }.get(fault, body)
        if first >= len(body):
            self.answer(416)
        elif first and fault != "no ranges":
            self.answer(206, body[first:], fault, Content_Range=f"bytes {first}-{len(body) - 1}/{len(body)}")
        else:
            self.answer(200, body, fault)
