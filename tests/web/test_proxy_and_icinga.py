import json
import re
from importlib.metadata import distribution

import jsonschema
import pytest
from fastapi.testclient import TestClient

from sgwmon.core.timescale import gps_now
from sgwmon.settings.table import Settings
from sgwmon.web.app import create_app
from tests.support import blocks, client, ingest, recording
from tests.web.runs import get


@pytest.fixture(scope="module")
def recorder():
    with recording() as recorder:
        ingest(recorder, blocks(130))
        yield recorder


@pytest.mark.parametrize("passed_on", ["/ops/sgwmon", ""])
def test_behind_a_proxy_every_link_keeps_the_prefix(recorder, passed_on):
    http = TestClient(create_app(recorder, Settings(root_path="/ops/sgwmon")))
    following = http.get(f"{passed_on}/api/v1/intervals?limit=1").json()["next"].removeprefix("http://testserver")
    links = [following, *re.findall(r"""(?:src=|href=|url: )["'](.*?)["']""", http.get(f"{passed_on}/docs").text)]
    links += [f"/ops/sgwmon/{link}" for link in re.findall(r'src="(.*?)"', http.get(f"{passed_on}/").text)]
    assert len(links) > 8
    for link in links:
        assert link.startswith("/ops/sgwmon/")
        assert http.get(passed_on + link.removeprefix("/ops/sgwmon")).status_code == 200, link
    assert http.post(f"{passed_on}/api/v1/notches", content=" " * 20_000).status_code != 413


def test_the_status_file_has_igwns_form_and_the_verdict(recorder):
    http = client(recorder)
    report, verdict = get(http, "icinga.json"), get(http, "status")["verdict"]
    schema = distribution("igwn-monitor").locate_file("igwn_monitor/plugins/check_json_schema.json")
    jsonschema.validate(report, json.loads(schema.read_text()))
    now, later = report["status_intervals"]
    assert (now["num_status"], now["txt_status"]) == (verdict["level"], f"WAITING. SIMULATED. {verdict['summary']}")
    assert (later["start_sec"], later["num_status"]) == (120, 3)
    assert abs(report["created_gps"] - gps_now()) < 600
