"""Kiosks that are killed or run out of disk, as programs for tests to start.

They fork from this small single-threaded process, which is quick, and safe where pytest's is not.
"""

import contextlib
import itertools
import json
import os
import random
import shutil
import signal
import sys
import time
import traceback
import uuid
from pathlib import Path

from hsagent.errors import UserError
from hsagent.messages.commands import CHUNK_BYTES, InstallModel, chunk_at
from hsagent.messages.package import Package
from tests.support.delivery import HEARD, exam_report, kiosk


def fork(work):
    if pid := os.fork():
        return pid
    try:
        work()
        os._exit(0)
    except BaseException:
        traceback.print_exc()
        os._exit(1)


def kill_at_random(folder, url, times):
    """Prints each result that a kiosk was told had been stored."""
    chance = random.Random(1)

    def examine(pipe):
        with kiosk(folder, url) as delivery:
            while True:
                exam_id, sites = str(uuid.uuid4()), []
                for site in ("aortic", "mitral"):
                    sites.append(site)
                    so_far = exam_report(exam_id, sites)
                    result = delivery.add_result(
                        HEARD, site=site, exam_id=exam_id, exam_so_far=so_far
                    )
                    os.write(pipe, result.to_json().encode() + b"\n")
                    time.sleep(0.002)
                delivery.add_exam(so_far)

    for _ in range(int(times)):
        reading, writing = os.pipe()
        pid = fork(lambda: examine(writing))  # noqa: B023
        os.close(writing)
        with os.fdopen(reading) as pipe:
            lines = list(itertools.islice(pipe, chance.choice([0, 1, 2, 5, 9])))
            time.sleep(chance.uniform(0, 0.03))
            os.kill(pid, signal.SIGKILL)
            assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == -signal.SIGKILL
            print("".join([*lines, *pipe]), end="", flush=True)


def cut_rollout(folder, package_file, key_file):
    """Kills an installation before each of its disk operations in turn, and then restarts it."""
    from hsagent.messages.problems import Problems
    from hsagent.models.catalogue import load_models
    from hsagent.models.updates.installed import InstalledModels
    from hsagent.models.updates.receiver import Receiver

    package = Package.from_bytes(Path(package_file).read_bytes())

    def start(where):
        problems = Problems()
        installed = InstalledModels(where, [], problems)
        assert not problems.current()
        return installed, Receiver("k1", installed, Path(key_file), lambda: None)

    def install(receiver, command_id):
        receiver.obey(InstallModel(id=command_id, signed=package.signed))
        for offset in range(0, len(package.content), CHUNK_BYTES):
            receiver.obey(chunk_at(command_id, package, offset))

    def doomed(where, step):
        receiver, steps = start(where)[1], itertools.count()

        def count(_frame, event, function):
            touches_disk = ("write", "fsync", "replace", "unlink", "mkdir", "rmdir")
            if event == "c_call" and function.__name__ in touches_disk and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.setprofile(count)
        install(receiver, "new")

    def restart(where):
        installed, receiver = start(where)
        after_cut = installed.models[0].id
        install(receiver, "new")
        install(receiver, "again")
        print(json.dumps([after_cut, start(where)[0].models[0].id]), flush=True)

    load_models(["cad"])  # Import the runtime once, before the forks.
    for step in itertools.count():
        where = Path(shutil.copytree(folder, f"{folder}-{step}"))
        killed = os.waitpid(fork(lambda: doomed(where, step)), 0)[1]  # noqa: B023
        assert os.waitstatus_to_exitcode(killed) in (0, -signal.SIGKILL)
        assert not os.waitpid(fork(lambda: restart(where)), 0)[1]  # noqa: B023
        if not killed:
            return


def fill_disk(disk, url):
    """Runs on a small file system of its own. Prints what the kiosk made of each stage."""
    folder, filler, seen = Path(disk) / "state", Path(disk) / "filler", {}

    def fill():
        with contextlib.suppress(OSError), filler.open("ab", buffering=0) as file:
            while True:
                file.write(bytes(4096))

    def add(delivery, stage, count):
        results = [delivery.add_result(HEARD) for _ in range(count)]
        seen[stage] = {
            "ids": [result.id for result in results],
            "numbers": [f"{result.series}/{result.seq}" for result in results],
            "stored": [delivery.is_stored(result) for result in results],
            "problems": delivery.state().problems,
        }

    with kiosk(folder) as delivery:
        add(delivery, "roomy", 3)
        fill()
        add(delivery, "on the reserve", 20)
        fill()
        add(delivery, "full", 30)
        filler.unlink()
        add(delivery, "freed", 1)
        (folder / "reserve").unlink(missing_ok=True)
        fill()
    with kiosk(folder, url) as delivery:
        add(delivery, "started full", 30)
        seen["flushed"] = delivery.flush(90)
    try:
        with kiosk(folder) as delivery:
            add(delivery, "full and offline", 30)
    except UserError as error:
        seen["error"] = str(error)
    print(json.dumps(seen))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
