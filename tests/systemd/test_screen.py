"""The script that keeps the page on the screen, with a stand-in browser and a faster clock."""

import http.server
import os
import signal
import socket
import subprocess
import threading

import pytest

from tests.support.delivery import REPOSITORY
from tests.support.mosquitto import wait_until


@pytest.fixture
def page():
    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), http.server.BaseHTTPRequestHandler
    ) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server.server_address
        server.shutdown()


@pytest.mark.parametrize(("memory_kb", "is_small"), [(426_000, True), (1_890_000, False)])
def test_the_browser_is_started_again_when_it_or_its_tab_dies(
    tmp_path, program, page, monkeypatch, memory_kb, is_small
):
    for name in ("XDG_RUNTIME_DIR", "TMPDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    (log := tmp_path / "starts").touch()
    program("chromium", f'[ "$2" != --version ] || exit 0; echo "$$ $*" >>"{log}"; exec sleep 300')
    (tmp_path / "meminfo").write_text(f"MemTotal: {memory_kb} kB\n")
    script = (REPOSITORY / "systemd/hsagent-screen.sh").read_text()
    for shipped, here in {
        "tick_s=2": "tick_s=0.05",
        "patience_ticks=60": "patience_ticks=3",
        "/proc/meminfo": str(tmp_path / "meminfo"),
    }.items():
        assert shipped in script
        script = script.replace(shipped, here)
    screen = ["sh", "-c", script, "hsagent-screen"]

    def starts():
        return [line.split() for line in log.read_text().splitlines()]

    tab = socket.create_connection(page)
    with tab, subprocess.Popen([*screen, f"http://127.0.0.1:{page[1]}/"]) as running:
        try:
            wait_until(starts)
            (first,) = starts()
            assert {"--no-memcheck", "--kiosk", "--incognito"} < set(first)
            assert ("--enable-low-end-device-mode" in first) == is_small
            os.kill(int(first[0]), signal.SIGKILL)
            wait_until(lambda: len(starts()) > 1)
            with pytest.raises(subprocess.TimeoutExpired):
                running.wait(0.4)
            assert len(starts()) == 2
            tab.close()
            wait_until(lambda: len(starts()) > 2)
            subprocess.run([*screen, "--stop"], check=True)
            running.wait(60)
        finally:
            running.terminate()
    for pid, *_ in starts():
        with pytest.raises(ProcessLookupError):
            os.kill(int(pid), 0)
    assert not list(tmp_path.glob("hsagent-screen.*"))
