"""Real programs on loopback, for the benchmarks and the tests. Each is stopped by its process id."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import httpx

from benchmarks.harness import ROOT

SGWMON = (sys.executable, "-m", "sgwmon")


def find_program(name: str) -> str | None:
    return shutil.which(name, path=f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin")


def free_port() -> int:
    """From below the range that the system hands out, so that no connection takes it before a restart."""
    while True:
        port = 10_000 + int.from_bytes(os.urandom(2)) % 20_000
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port


def wait_for(condition: Callable[[], Any], what: str = "", seconds: float = 90) -> Any:
    deadline = time.monotonic() + seconds
    while True:
        asked = time.monotonic()
        try:
            if result := condition():
                return result
        except (httpx.TransportError, ConnectionError):
            pass
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what or condition}")
        # A status can be costly, and asking again at once would hold up what is waited for.
        time.sleep(min(0.05 + 5 * (time.monotonic() - asked), 2))


class Program:
    def __init__(self, command: Sequence[object], log: Path, environment: Mapping[str, str] | None = None) -> None:
        self.command, self.log_path = [str(word) for word in command], log
        self.environment = {**os.environ, **(environment or {})}
        self.start()

    def start(self) -> None:
        self.process = self.spawn()

    def spawn(self) -> subprocess.Popen[bytes]:
        with self.log_path.open("ab") as log:
            return subprocess.Popen(
                self.command, stdout=log, stderr=log, env=self.environment, cwd=self.log_path.parent
            )

    def stop(self, number: int = signal.SIGTERM) -> int:
        self.process.send_signal(number)
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()

    def running(self) -> Self:
        if self.process.poll() is not None:
            raise RuntimeError(f"{self.command[0]} has ended:\n{self.log}")
        return self

    def wait_for_port(self, port: int) -> None:
        def listening() -> bool:
            self.running()
            socket.create_connection(("127.0.0.1", port)).close()
            return True

        wait_for(listening, f"{self.command[0]} to listen")

    @property
    def log(self) -> str:
        return self.log_path.read_text()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()


class Mosquitto(Program):
    """With a shipped configuration, moved to loopback and into `folder`."""

    def __init__(self, folder: Path, config: str = "mosquitto.conf", port: int | None = None) -> None:
        self.port = port or free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        text = (ROOT / "deploy" / "mosquitto" / config).read_text()
        for listener in ("listener 1883", "listener 8883"):
            text = text.replace(listener, f"listener {self.port} 127.0.0.1")
        text = text.replace("/mosquitto/data", str(folder)).replace("/mosquitto/config", str(folder))
        (folder / config).write_text(text + "user root\n" * (os.geteuid() == 0))
        super().__init__([find_program("mosquitto"), "-c", folder / config], folder / "mosquitto.log")

    def start(self) -> None:
        super().start()
        self.wait_for_port(self.port)


class Service(Program):
    def __init__(
        self,
        folder: Path,
        *arguments: object,
        environment: Mapping[str, str] | None = None,
        sgwmon: Sequence[object] = SGWMON,
    ) -> None:
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.http = httpx.Client(base_url=self.url, timeout=30, trust_env=False)
        super().__init__([*sgwmon, *arguments, "--port", self.port], folder / f"sgwmon-{self.port}.log", environment)

    def start(self) -> None:
        super().start()
        self.wait_for_port(self.port)

    def ready(self) -> Self:
        wait_for(lambda: self.running().http.get("/readyz").status_code == 200, "the service to be ready")
        return self

    def get(self, path: str, **query: Any) -> Any:
        return self.http.get(f"/api/v1/{path}", params=query).raise_for_status().json()

    def baseline(self) -> Any:
        return self.get("status")["baselines"][0]

    def reach(self, gps: float) -> Any:
        """The status, once every detector's stream has come this far."""

        def there() -> Any:
            status = self.get("status")
            return all((detector["gps"] or 0) >= gps for detector in status["detectors"]) and status

        return wait_for(there, f"GPS {gps}")

    def metrics(self) -> dict[str, float]:
        lines = self.http.get("/metrics").raise_for_status().text.splitlines()
        return {name: float(value) for name, _, value in (x.rpartition(" ") for x in lines if not x.startswith("#"))}
