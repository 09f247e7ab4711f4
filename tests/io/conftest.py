import json
import logging
from pathlib import Path

import pytest

from sgwmon.cli.main import main


@pytest.fixture
def analyze(capsys):
    def run(*arguments):
        status = main(["analyze", *map(str, arguments), "--json"])
        output = capsys.readouterr()
        assert status == 0, output.err
        return json.loads(output.out)

    return run


@pytest.fixture
def refusal(capsys):
    def run(*arguments):
        assert main(["analyze", *map(str, arguments)]) == 1
        output = capsys.readouterr()
        assert (output.out, output.err.count("\n")) == ("", 1)
        return output.err

    return run


@pytest.fixture
def here(tmp_path, monkeypatch, caplog):
    """An empty working folder, and a log that hears all that a user would."""
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "sgwmon")
    return Path()
