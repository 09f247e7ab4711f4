import subprocess
import sys

import pytest

from sgwmon.cli.main import main
from sgwmon.settings.loading import load
from tests.support import analyze, sgwmon


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path):
    config = tmp_path / "c.toml"
    config.write_text(
        'port = 1\nhost = "file"\ntime-shift = 3\nnotch = [[1, 2], "3:4"]\nstate_dir = "here"\nmqtt = "mqtt://b"'
    )
    environment = {"SGWMON_PORT": "2", "SGWMON_HOST": "variable", "SGWMON_CONFIG": str(config), "SGWMON_TOKEN": ""}
    settings = load({"port": "3", "frames": ["x"]}, None, environment, ("mqtt", "frames"))
    assert (settings.port, settings.host, settings.time_shift, settings.stale_seconds) == (3, "variable", 3, 30)
    assert (settings.notch, settings.state_dir) == (((1, 2), (3, 4)), tmp_path / "here")
    assert (settings.mqtt, settings.token) == (None, None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_file_from_windows(tmp_path, encoding):
    (tmp_path / "c.toml").write_bytes('# Größe\r\ndetectors = ["V1", "h1"]\r\n'.encode(encoding))
    assert load({}, str(tmp_path / "c.toml"), {}).detectors == ("H1", "V1")


@pytest.mark.parametrize(
    ("arguments", "config", "variables", "words"),
    [
        ("serve", "prot = 1", {}, "c.toml: unknown setting prot; did you mean port?"),
        ("serve", "port = ", {}, "c.toml is not valid TOML"),
        pytest.param("serve", "port = " + "9" * 5000, {}, "c.toml is not valid TOML", id="a very long number"),
        pytest.param("serve", "notch = " + "[" * 5000, {}, "c.toml is not valid TOML", id="deep nesting"),
        ("serve", 'veto = "~no-such-user/x"', {}, "veto: there is no home folder for ~no-such-user"),
        ("serve", r'token_file = "a\u0000"', {}, "token_file: expected text without a NUL"),
        ("serve --mqtt mqtt://me:hunter2@a..b", "", {}, "expected mqtt://HOST:PORT"),
        ("serve --mqtt mqtt://127.0.0.1:1 --host é..b", "", {}, "--host: 'é..b' is not a host name"),
        ("serve", "port = true", {}, "port: expected a number"),
        ("serve", "", {"SGWMON_TIMESHIFT": "1"}, "unknown setting SGWMON_TIMESHIFT; did you mean SGWMON_TIME_SHIFT?"),
        ("serve --time-shift 1.5", "", {}, "--time-shift: expected a whole number"),
        ("serve --mqtt mqtt://127.0.0.1:1 --time-shift 301", "", {}, "at most 300 s apart"),
        ("serve --notch 30:20", "", {}, "--notch: the low edge"),
        ("serve --detectors H1,G1", "", {}, "unknown detector 'G1'"),
        ("serve --mqtt mqtt://127.0.0.1:1 --detectors H1", "", {}, "at least two detectors"),
        ("serve --mqtt mqtt://127.0.0.1:1 --frames x", "", {}, "only one of"),
        ("serve --mqtt http://me:hunter2@host", "", {}, "expected mqtt://HOST:PORT"),
        ("serve --mqtt-password hunter2", "", {}, "unknown argument --mqtt-password"),
        ("serve --frames x --detectors H1,K1", "", {}, "give --channel K1:NAME"),
        ("serve", "", {}, "give a source"),
        ("publish --simulate", "", {}, "give the broker"),
        ("publish --mqtt mqtt://127.0.0.1:1", "", {}, "give one source"),
        ("analyze x --start 5 --end 4", "", {}, "start must be before end"),
        ("simulate --out x --rate 3000", "", {}, "not a power of two"),
        ("simulate --out x --line 60", "", {}, "expected FREQUENCY:SHARE"),
    ],
)
def test_wrong_usage_gets_one_line_and_status_2(tmp_path, capsys, monkeypatch, arguments, config, variables, words):
    (tmp_path / "c.toml").write_text(config)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert main([*arguments.split(), "--config", str(tmp_path / "c.toml")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert "hunter2" not in line


@pytest.mark.parametrize("command", [[], ["serve"], ["analyze"], ["publish"], ["simulate"], ["demo"]])
def test_help_imports_nothing_heavy(command):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sgwmon", *command, "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert (done.returncode, "sgwmon" in imported) == (0, True)
    assert not imported & {"numpy", "scipy", "fastapi", "starlette", "uvicorn", "pydantic"}


def test_simulate_takes_every_kind_of_fault_from_its_flags(tmp_path):
    flags = "--duration 300 --rate 1024 --omega 2e-5 --alpha 2/3 --glitches 2 --drift 1.5 --file-seconds 128 --seed 4"
    faults = "--line 60:0.2:wander=0.01 --line 90:0.01:at=H1:grow-to=0.2:over=100 --shared-noise 0.2:200:220:start=50"
    assert len(sgwmon("simulate", "--out", tmp_path, *flags.split(), *faults.split()).stdout.splitlines()) == 6
    status = analyze(tmp_path)
    estimate = status["baselines"][0]["estimates"][4]
    assert (status["simulated"], estimate["statistic"], estimate["alpha"]) == (True, "rank", 2 / 3)
    assert estimate["omega"] == pytest.approx(2e-5, abs=4 * estimate["sigma"])
    table = sgwmon("analyze", tmp_path, "--time-shift", -5).stdout
    assert table.startswith("SIMULATED strain.\nTIME-SHIFTED by -5 s")
    assert len(table.splitlines()) < 25
