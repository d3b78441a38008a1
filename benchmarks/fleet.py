"""The dashboard at scale, on loopback: pages at a million results, ingest with alerts on, sound.

    python -m benchmarks.fleet [--database sqlite] [--kiosks 100] [--stored-exams 10]

It starts Mosquitto, PostgreSQL and the dashboard itself, and needs 3 GB of disk for a few minutes.
It exits 1 if a target is missed.
"""

import argparse
import gc
import os
import resource
import sys
import tempfile
import time
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path
from statistics import median

import httpx
import psutil
from sqlalchemy import Engine, func, select

from benchmarks.fleet_load import DISTRICTS, STORED_EXAMS, Fleet, fill
from benchmarks.fleet_sound import time_sound
from hsdashboard.alerts import destinations, dispatch, referrals
from hsdashboard.store import accounts, programme
from hsdashboard.store.database import open_database
from hsdashboard.store.tables import daily, now, records, series, set_aside
from tests.dashboard.gateways import webhook
from tests.dashboard.support import started
from tests.support.mosquitto import Mosquitto, wait_until
from tests.support.postgres import Postgres

PAGE_TARGET_MS = 300
REPORT_TARGET_MS = 200
RATE_TARGET = 2500
REQUESTS = 7
BROKER_SETTINGS = "allow_anonymous true\nmax_queued_messages 1000000\nset_tcp_nodelay true"


def time_pages(engine: Engine, url: str) -> bool:
    with engine.begin() as connection:
        accounts.set_user(connection, "benchmark", accounts.new_password())
        cookies = {"hsdashboard_session": accounts.start_session(connection, "benchmark")}
        referral = select(records).where(records.c.review.is_not(None)).limit(1)
        exam = connection.execute(referral).one()
    old = now() - timedelta(days=80)
    paths = [
        *("/", "/?show=gaps", "/kiosks/k0007", "/trends", "/trends?days=90", "/metrics"),
        *("/referrals", "/referrals?kiosk=k0007", "/referrals?review=confirmed"),
        *("/models", "/referrals?due=any", "/referrals?due=urgent", "/referrals?search=sim"),
        *("/exams?search=123", "/exams?search=sim", "/exams?search=ACD47HJK"),
        f"/referrals?since={old:%F}",
        f"/referrals?reference={exam.reference}",
        *("/exams", "/exams?status=refer&simulated=false", f"/records/{exam.kiosk}/{exam.id}"),
        *("/results", "/results?status=error", "/results?simulated=true&status=ok"),
        *("/results?kiosk=k0007&status=error", f"/results?until={old:%F}"),
        *("/api/results", f"/api/results?cursor={old.timestamp() * 1e6:.0f}-1"),
        f"/api/results?received_since={now():%FT%TZ}",
        *("/report", "/report?district=d7", "/report?sex=female", "/api/report?by=district"),
        *("/api/report?by=month&by=age_band&by=sex", "/api/report.csv?by=kiosk"),
    ]
    met = True
    print(f"{'median':>7} {'worst':>7}  of {REQUESTS} requests, in ms")
    with httpx.Client(base_url=url, cookies=cookies, timeout=60, trust_env=False) as client:
        for path in paths:
            times_ms = []
            for _ in range(REQUESTS):
                start = time.perf_counter()
                client.get(path).raise_for_status()
                times_ms.append(1000 * (time.perf_counter() - start))
            print(f"{median(times_ms):7.0f} {max(times_ms):7.0f}  {path}")
            met &= median(times_ms) < (REPORT_TARGET_MS if "report" in path else PAGE_TARGET_MS)
    return met


def turn_alerts_on(engine: Engine, hook) -> None:
    """A destination for each district's clinicians, and two for the whole fleet."""
    with engine.begin() as connection:
        programme.set_alert_settings(
            connection, programme.AlertSettings(address="https://fleet.test")
        )
        for name in (f"d{district}" for district in range(DISTRICTS)):
            destinations.add(connection, name, "clinicians", [name], f"{hook.url}/{name}")
        for audience in ("escalation", "administrators"):
            destinations.add(connection, audience, audience, [], f"{hook.url}/{audience}")
    # What was stored is told of first, so that only the backlog's own alerts are timed.
    wait_until(lambda: not dispatch.with_something_due(engine, {}), timeout_s=600)
    time.sleep(2 * dispatch.ROUND_S)
    hook.got.clear()


def cpu_s(process: psutil.Process) -> float:
    """With that of its children, living or not."""
    return sum(sum(each.cpu_times()[:4]) for each in [process, *process.children()])


def time_backlog(engine: Engine, fleet: Fleet, start_worker, others: dict[str, int]) -> bool:
    """`start_worker` runs the worker that is killed a third of the way through."""
    with engine.connect() as connection:
        before = connection.scalar(select(func.max(records.c.number)))
        counted_before = connection.scalar(select(func.sum(daily.c.recordings)))
    new = records.c.number > before

    def ask(query):
        with engine.connect() as connection:
            return connection.scalar(query)

    def stored_at_least(count: int) -> bool:
        time.sleep(0.2)
        # Counting rows would take a good part of the database's time. Repeats use up numbers too.
        highest = ask(select(func.max(records.c.number)))
        return highest - before >= count and ask(select(func.count()).where(new)) >= count

    victim = start_worker()
    parts = {name: psutil.Process(pid) for name, pid in others.items()}
    parts["second worker"] = psutil.Process(victim.pid)
    used_s = {name: -cpu_s(process) for name, process in parts.items()}
    fleet.connect()
    gc.freeze()  # Else this process keeps scanning the backlog, on the cores under test.
    load_s = -time.process_time()
    start, load = time.perf_counter(), fleet.flush_in_thread()
    wait_until(lambda: stored_at_least(len(fleet.ids) // 3), timeout_s=600)
    used_s["second worker"] += cpu_s(parts["second worker"])
    victim.kill()
    victim.wait()
    parts["second worker"] = psutil.Process(start_worker().pid)
    used_s["second worker"] -= cpu_s(parts["second worker"])  # Its start is no message's cost.
    wait_until(lambda: stored_at_least(len(fleet.ids)), timeout_s=600)
    elapsed_s = time.perf_counter() - start
    load.join()
    load_s += time.process_time()

    with engine.connect() as connection:
        stored = list(connection.scalars(select(records.c.id).where(new)))
    lost, doubled = len(fleet.ids - set(stored)), len(stored) - len(set(stored))
    miscounted = ask(select(func.sum(daily.c.recordings))) - counted_before - fleet.results
    gaps = ask(select(func.sum(series.c.missing_count)))
    refused = ask(select(func.count()).select_from(set_aside))
    rate = fleet.results / elapsed_s
    print(
        f"{fleet.results} results and {len(fleet.ids) - fleet.results} exams in {elapsed_s:.1f} s"
    )
    print(f"{rate:.0f} results a second; {len(fleet.ids) / elapsed_s:.0f} messages a second")
    print(f"lost {lost}, doubled {doubled}, miscounted {miscounted}, gaps {gaps}, aside {refused}")
    for name, process in parts.items():
        each_ms = 1000 * (used_s[name] + cpu_s(process)) / len(fleet.ids)
        print(f"{name}: {each_ms:.3f} ms of CPU a message, {process.memory_info().rss >> 20} MB")
    print(f"the simulated kiosks: {1000 * load_s / len(fleet.ids):.3f} ms of CPU a message")
    return rate >= RATE_TARGET and not any((lost, doubled, miscounted, gaps, refused))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--database", choices=["postgresql", "sqlite"], default="postgresql")
    parser.add_argument("--kiosks", type=int, default=1000)
    parser.add_argument("--stored-exams", type=int, default=STORED_EXAMS, help="for each kiosk")
    chosen = parser.parse_args()
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 16384), most_files))

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        database = str(folder / "dashboard.db")
        if chosen.database == "postgresql":
            postgres = Postgres("shared_buffers = 1GB\nmax_wal_size = 4GB").start()
            stack.callback(postgres.remove)
            database = postgres.new_database()
        engine = open_database(database)
        stack.callback(engine.dispose)
        print(fill(engine, chosen.kiosks, chosen.stored_exams), flush=True)

        broker = Mosquitto(folder / "broker", BROKER_SETTINGS).start()
        stack.callback(broker.kill)
        options = "--broker", broker.url, "--database", database
        serving = started(folder / "serve.log", r"on (\S+),", "serve", *options, "--port", 0)
        server, address = stack.enter_context(serving)
        met = time_pages(engine, address[1])

        if chosen.database == "postgresql":

            def start_worker():
                worker = started(folder / "worker.log", "its share", "ingest", "second", *options)
                return stack.enter_context(worker)[0]

            postmaster = int((postgres.folder / "data" / "postmaster.pid").read_text().split()[0])
            others = {
                "serve": server.pid,
                "PostgreSQL": postmaster,
                "Mosquitto": broker.process.pid,
            }
            fleet, hook = Fleet(chosen.kiosks, broker), stack.enter_context(webhook())
            turn_alerts_on(engine, hook)
            met &= time_backlog(engine, fleet, start_worker, others)
            time.sleep(referrals.BACKLOG_PAUSE.seconds + 2 * dispatch.ROUND_S)
            print(f"{sum(map(len, hook.got.values()))} alerts to {len(hook.got)} destinations")
        met &= time_sound(engine, broker, folder / "kiosk")
        print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}")
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
