"""What the outbox costs: storing, restarting with a backlog, rebuilding and draining.

Run from the repository's root: python -m benchmarks.outbox [RESULTS]
"""

import contextlib
import logging
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from tests.support.delivery import FINDING, HEARD, kiosk
from tests.support.mosquitto import Mosquitto


@contextlib.contextmanager
def timed(what: str) -> Iterator[None]:
    started_s = time.process_time()
    yield
    print(f"{what}: {time.process_time() - started_s:.2f} s of CPU", flush=True)


def main(count: int) -> None:
    logging.disable()
    result = HEARD.model_copy(update={"findings": dict.fromkeys(("a", "b", "c"), FINDING)})
    with tempfile.TemporaryDirectory() as scratch:
        state = Path(scratch) / "state"
        with kiosk(state) as delivery, timed(f"store {count} results"):
            for _ in range(count):
                delivery.add_result(result, site="mitral")
        size = sum((state / name).stat().st_size for name in ("kiosk.db", "journal-1.log"))
        print(f"disk: {size / count / 1000:.1f} kB a result")
        with timed("start"), kiosk(state):
            pass
        (state / "kiosk.db").write_bytes(b"damaged" * 999)
        with timed("rebuild"), kiosk(state) as delivery:
            assert delivery.state().backlog == count
        broker = Mosquitto(Path(scratch) / "broker").start()
        try:
            with kiosk(state, broker.url) as delivery:
                with timed("drain"):
                    assert delivery.flush(600)
                with timed("idle and online for 30 s"):
                    time.sleep(30)
        finally:
            broker.kill()


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000)
