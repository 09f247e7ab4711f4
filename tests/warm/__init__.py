"""Real processes of sgwmon, forked from one that has done the imports, which take longer than most tests.

Tests of the install, the manual, the deployment and the demo start theirs in the usual way.
"""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.programs import SGWMON, Service
from sgwmon.cli.main import run_process

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload([f"{__name__}.parent"])


def _become(arguments, environment, folder, outputs):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), descriptor)
    sys.argv = ["sgwmon", *arguments]
    sys.exit(run_process())


class Process:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, arguments, environment, folder, outputs):
        self._process = _CONTEXT.Process(target=_become, args=(arguments, environment, folder, outputs))
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("sgwmon", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)


class WarmService(Service):
    def spawn(self):
        return Process(self.command[len(SGWMON) :], self.environment, self.log_path.parent, [self.log_path] * 2)


def run(arguments, environment):
    with TemporaryDirectory() as name:
        outputs = [Path(name, each) for each in ("stdout", "stderr")]
        process = Process(arguments, environment, Path.cwd(), outputs)
        try:
            return subprocess.CompletedProcess(arguments, process.wait(300), *(path.read_text() for path in outputs))
        finally:
            process.kill()
