"""Reads the pages as a user would, and fills in their forms as a browser would."""

import csv
import html
import io
import re
import socket
import threading
from contextlib import contextmanager
from html.parser import HTMLParser

import soundfile
import uvicorn
from fastapi.testclient import TestClient

from hsbridge.simulator import simulate
from hsdashboard.store import accounts, sounds
from tests.dashboard.support import PASSWORD, app_on, deliver, exam, finding, result


def listed(page):
    return re.findall(r'<th><a href="/(?:kiosks|records/[\w-]+)/([\w-]+)', page.text)


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page.text)).split())


def table(response):
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"), newline="")))


class _Forms(HTMLParser):
    def __init__(self):
        super().__init__()
        self.found, self._name = [], None

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "form":
            self.found.append((given.get("action"), {}))
        elif tag in ("select", "textarea"):
            self._name = given["name"]
        elif tag == "option" and self._name:
            fields = self.found[-1][1]
            if "selected" in given or self._name not in fields:
                fields[self._name] = given["value"]
        elif tag == "input" and given.get("type") == "checkbox":
            if "checked" in given:
                self.found[-1][1].setdefault(given["name"], []).append(given["value"])
        elif tag == "input" and given.get("type") != "radio":
            self.found[-1][1][given["name"]] = given.get("value") or ""

    def handle_data(self, data):
        if self._name and self.lasttag == "textarea":
            self.found[-1][1][self._name] = data

    def handle_endtag(self, tag):
        if tag in ("select", "textarea"):
            self._name = None


class Form:
    """The page's one form whose action ends in `ending`, and whose fields include `holding`."""

    def __init__(self, client, page, ending, **holding):
        parser = _Forms()
        parser.feed((client.get(page) if isinstance(page, str) else page).text)
        ((self.action, self.fields),) = (
            (action, fields)
            for action, fields in parser.found
            if (action or "").endswith(ending) and holding.items() <= fields.items()
        )
        self._client = client

    def send(self, action=None, **changes):
        return self._client.post(action or self.action, data=self.fields | changes)


def review(client, record, **changes):
    return Form(client, f"/records/{record}", "/review").send(**changes)


def user(engine, name, role="clinician", districts=()):
    """A browser in which a new user has signed in."""
    client = TestClient(app_on(engine))
    with engine.begin() as connection:
        accounts.set_user(connection, name, PASSWORD)
        accounts.set_rights(connection, name, role, districts, by="test")
        client.cookies["hsdashboard_session"] = accounts.start_session(connection, name)
    return client


def recording(duration_s=6, rate_hz=2000, **heart):
    """A simulated heart as FLAC, with the true times of its S1 and of its S2."""
    made = simulate(duration_s, rate_hz=rate_hz, **heart)
    file = io.BytesIO()
    soundfile.write(file, made.samples, rate_hz, "PCM_16", format="FLAC")
    spans = ([(a, b) for a, b, state in made.segments if state == name] for name in ("S1", "S2"))
    return file.getvalue(), *spans


def exam_with_sound(engine, exam_id, heard, kiosk="k1", seq=1, **more):
    """Store an exam. `heard` maps each site to its `recording`, whose result is EXAM-SITE."""
    sites, messages = [], []
    for place, site in enumerate(heard):
        stamp = {"id": f"{exam_id}-{site}", "exam_id": exam_id, "site": site}
        messages.append(result(seq + place, kiosk, **stamp))
        found = {"murmur": finding(site == "mitral")}
        sites.append({"site": site, "status": "ok", "result_id": stamp["id"], "findings": found})
    whole = exam(seq + len(heard), kiosk, **{"id": exam_id, "sites": sites, "consent": True} | more)
    deliver(engine, *messages, whole)
    with engine.begin() as connection:
        for site, sound in heard.items():
            sounds.save(connection, kiosk, f"{exam_id}-{site}", *sound)


@contextmanager
def serving(engine):
    """The pages on a loopback port. Yields their address."""
    server = uvicorn.Server(uvicorn.Config(app_on(engine), log_config=None, lifespan="off"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = server.force_exit = True
            thread.join()


def sign_in_at(page, address, name="Ada"):
    page.goto(address)
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Sign in").click()
    page.get_by_role("button", name="Sign out").wait_for()


_LOUDEST_SAMPLE = """async () => {
  const audio = document.querySelector("audio");
  if (!window.meter) {
    const context = new AudioContext();
    window.meter = new AnalyserNode(context, { fftSize: 32768 });
    context.createMediaElementSource(audio).connect(meter).connect(context.destination);
  }
  audio.loop = true;  // A loaded machine may be late to look.
  const samples = new Float32Array(meter.fftSize);
  let loudest = 0;
  for (let turn = 0; turn < 1200 && loudest <= 0.3; turn++) {
    await new Promise((resolve) => setTimeout(resolve, 50));
    meter.getFloatTimeDomainData(samples);
    const playing = !audio.paused && audio.currentTime > samples.length / meter.context.sampleRate;
    if (playing) loudest = Math.max(loudest, ...samples);
  }
  return loudest;
}"""


def play_and_measure(page):
    """Press Play. Returns the loudest sample on its way to the speaker, once one is over 0.3."""
    page.get_by_role("button", name="Play").click()
    return page.evaluate(_LOUDEST_SAMPLE)
