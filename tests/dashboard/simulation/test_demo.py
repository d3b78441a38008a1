import json

import httpx

from hsagent.demo.broker import embedded_broker
from tests.dashboard.pages import Form, words
from tests.dashboard.support import sign_in, started, submit
from tests.support.mosquitto import wait_until


def test_the_demo_fills_its_pages_through_the_embedded_broker(tmp_path):
    with embedded_broker() as url:
        options = "--broker", url, "--state-dir", tmp_path, "--json"
        with started(tmp_path / "log", r"{.*}", "demo", *options) as (_, line):
            told = json.loads(line[0])
            client = httpx.Client(base_url=told["url"], timeout=90, trust_env=False)
            sign_in(client, told["user"], told["password"])

            def river():
                return client.get("/kiosks/sim-river").text

            wait_until(lambda: "Missing" in (page := river()) or "Succeeded" in page, "the gap")
            submit(client, "/kiosks/sim-river/resend")  # Sooner than it would by itself.
            wait_until(lambda: "Succeeded" in river(), "the resend")
            wait_until(lambda: "Unusually high" in client.get("/trends").text, "the trend")
            assert "SIM-" in client.get("/referrals").text
            assert client.get("/api/results?simulated=false").json()["results"] == []

            def first_sound():
                exams = client.get("/api/exams?status=refer").json()["exams"]
                last = next(e for e in exams if e["consent"] and e["kiosk"] != "sim-valley")
                path = f"/api/results/{last['kiosk']}/{last['sites'][0]['result_id']}/audio"
                return client.get(path).content.startswith(b"fLaC")

            wait_until(first_sound, "the sound")
            wait_until(lambda: "of them not referred" in client.get("/models").text, "diagnoses")
            assert "murmur@made-up-2 In shadow" in words(client.get("/models"))
            Form(client, "/models", "/stop-shadow").send("/models/1/promote")
            wait_until(lambda: "In shadow" not in client.get("/models").text, "the promotion")
