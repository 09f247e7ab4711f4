"""All that each release offered is still offered."""

import json

import pytest

import sgwmon
from tests.released.freeze import HERE, roster
from tests.released.surface import signature, surface
from tests.support import client, recording

PROSE = {"title", "description", "summary", "operationId"}


@pytest.fixture
def offered(release):
    return json.loads((HERE / f"{release}.json").read_text())


def resolved(schema, document):
    if isinstance(schema, list):
        return [resolved(each, document) for each in schema]
    if not isinstance(schema, dict):
        return schema
    if "$ref" in schema:
        return resolved(document["components"]["schemas"][schema["$ref"].rpartition("/")[2]], document)
    return {
        key: resolved(value, document) for key, value in schema.items() if not (key in PROSE and isinstance(value, str))
    }


def losses(old, new, place, is_input=False):
    """What a client of the old description could miss in the new one."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key not in new:
                yield f"{place}/{key}"
            elif key == "parameters":
                before, after = ({each["name"]: each for each in part} for part in (value, new[key]))
                yield from losses(before, after, place, True)
                yield from (f"{place} needs {name}" for name in after.keys() - before if after[name].get("required"))
            elif key == "required" and isinstance(value, list):
                broken = set(new[key]) - set(value) if is_input else set(value) - set(new[key])
                yield from (f"{place} requires differently: {name}" for name in broken)
            else:
                yield from losses(value, new[key], f"{place}/{key}", is_input or key == "requestBody")
    elif isinstance(old, list) and isinstance(new, list):
        yield from (
            f"{place} lacks {each}" for each in old if all(any(losses(each, other, place, is_input)) for other in new)
        )
    elif old != new:
        yield f"{place} is {new}, not {old}"


@pytest.mark.parametrize("part", ["flags", "settings", "names", "fields"])
def test_commands_settings_and_python_names(offered, part):
    assert list(losses(offered[part], surface()[part], part)) == []


def test_python_signatures_only_gain_optional_parameters_at_the_end(offered):
    for name, before in offered["signatures"].items():
        after = surface()["signatures"][name]
        assert after[: len(before)] == before
        assert all("_empty" not in default for *_, default in after[len(before) :])


def test_a_fit_gives_its_estimates_as_before():
    assert signature(sgwmon.Fit.estimate)[:2] == [
        ["self", "POSITIONAL_OR_KEYWORD", "<class 'inspect._empty'>"],
        ["alpha", "POSITIONAL_OR_KEYWORD", "0.0"],
    ]


def test_routes_and_their_documents(offered):
    with recording() as recorder, client(recorder) as http:
        document = http.get("/openapi.json").json()
    before, after = (resolved(each["paths"], each) for each in (offered["openapi"], document))
    assert list(losses(before, after, "")) == []
    del after["/api/v1/status"]["get"]["responses"]["200"]["content"]["application/json"]["schema"]["properties"]["run"]
    assert len(list(losses(before, after, ""))) == 1


def test_metrics_keep_their_names_and_labels(old, offered, release):
    with recording(old("live")[0], roster=roster(release)) as recorder, client(recorder) as http:
        series = {line.rpartition(" ")[0] for line in http.get("/metrics").text.splitlines()}
    assert set(offered["metrics"]) - series == set()
