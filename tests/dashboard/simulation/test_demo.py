import json

import httpx

from hsagent.demo.broker import embedded_broker
from hsagent.models.catalogue import load_models
from hsdashboard.simulation.kiosk import SimulatedKiosk
from hsdashboard.store.tables import now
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
            assert "Too noisy: fan" in client.get("/").text
            assert "Referrals by month" in client.get("/report").text
            page = words(client.get("/models"))
            assert (
                f"{load_models('abnormal')[0].id} In shadow" in page and "whom it never met" in page
            )
            Form(client, "/models", "/stop-shadow").send()
            wait_until(lambda: "In shadow" not in client.get("/models").text, "the shadow's end")


def test_a_simulated_finding_says_only_what_the_real_models_card_does():
    kiosk = SimulatedKiosk("k", murmur_rate=0.5)
    exams = [kiosk.examine(now())[-1] for _ in range(30)]
    real = {model.id: model.card for model in load_models()}
    findings = [(exam, found) for exam in exams for found in exam.findings.values()]
    assert any(found.positive for _, found in findings)
    for exam, found in findings:
        card = real[found.model]
        assert found.accuracy == card.accuracy_for(exam.age_group)
        assert found.use == card.age_cards[exam.age_group].use
        assert (found.loudness, found.loudest_site, found.timing) == (None, None, None)
