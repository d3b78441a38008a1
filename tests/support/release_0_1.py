"""Release 0.1.0 itself, taken from the repository's history, to stand at the other end of a link.

Run as a program with that release on the path, this file is a kiosk that obeys its input.
"""

import json
import os
import subprocess
import sys
import tarfile
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

COMMIT = "f196850"
FOLDERS = ("agent", "firmware_bridge", "dashboard")


def unpack(folder):
    """The environment in which Python imports that release. None if the history is not here."""
    command = ["git", "-C", Path(__file__).parents[2], "archive", COMMIT, *FOLDERS]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        return None
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as tar:
        for member in filter(tarfile.TarInfo.isfile, tar):
            (path := folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(tar.extractfile(member).read())
    return os.environ | {"PYTHONPATH": os.pathsep.join(str(folder / name) for name in FOLDERS)}


@contextmanager
def old_kiosk(environment):
    """Yields a function that gives the kiosk an order, and returns when it has been carried out."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-P", __file__], env=environment, **pipes) as process:

        def order(*words):
            print(json.dumps(words, default=str), file=process.stdin, flush=True)
            assert process.stdout.readline() == "done\n"

        try:
            yield order
        finally:
            process.kill()


def _obey():
    from hsagent.delivery import clock
    from hsagent.delivery.service import Delivery

    import hsagent
    from hsagent.messages.exam import ExamReport
    from hsagent.settings import load_settings

    assert hsagent.__version__ == "0.1.0"
    for line in sys.stdin:
        match json.loads(line):
            case "start", boot_id, settings:
                clock._boot_id = lambda boot_id=boot_id: boot_id
                delivery = Delivery(load_settings(None, {"kiosk": "k1"} | settings), []).__enter__()
            case "refer", exam_id, reference:
                person = {"id": exam_id, "reference": reference, "age_group": "child"}
                delivery.add_exam(ExamReport(**person, protocol="valves", outcome="refer"))
                delivery.flush(90)
            case ["stop"]:
                delivery.__exit__()
        print("done", flush=True)


if __name__ == "__main__":
    _obey()
