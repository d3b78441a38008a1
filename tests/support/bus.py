"""A D-Bus system bus of the test's own, for stand-ins of BlueZ and other system services."""

import contextlib
import os
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

CONFIGURATION = """<busconfig>
  <listen>unix:path={folder}/bus</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
  </policy>
</busconfig>"""


@contextlib.contextmanager
def private_bus():
    """Yields the bus's address, which is the system bus of this process and its children."""
    with tempfile.TemporaryDirectory() as folder:  # A socket's path must be short.
        Path(folder, "bus.conf").write_text(CONFIGURATION.format(folder=folder))
        command = ["dbus-daemon", "--nofork", "--print-address", f"--config-file={folder}/bus.conf"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as daemon:
            try:
                address = daemon.stdout.readline().strip()
                assert address, "dbus-daemon did not start"
                with mock.patch.dict(os.environ, DBUS_SYSTEM_BUS_ADDRESS=address):
                    yield address
            finally:
                daemon.terminate()
