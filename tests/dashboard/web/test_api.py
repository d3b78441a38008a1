from datetime import timedelta

import pytest
from prometheus_client.parser import text_string_to_metric_families

from hsdashboard.store.tables import now
from hsdashboard.web.api import ResultPage
from tests.dashboard.pages import exam_with_sound, recording
from tests.dashboard.support import clock, deliver, exam, health, only, result


def ids(api, query, listing="results"):
    return [item["id"] for item in api.get(f"/api/{listing}?{query}").json()[listing]]


def test_a_result_comes_back_as_sent_with_its_unknown_fields(engine, api):
    sent = result(recorded_at="2024-01-05T09:30:00Z", battery={"percent": 80})
    sent["findings"]["murmur"]["grade"] = 3
    deliver(engine, sent)
    page = api.get("/api/results")
    (got,) = page.json()["results"]
    assert sent.pop("findings")["murmur"].items() <= got["findings"]["murmur"].items()
    assert sent.items() <= got.items()
    assert ResultPage.model_validate_json(page.content).next is None


@only("sqlite")
def test_a_corrected_time_comes_with_the_one_that_was_reported(engine, api):
    deliver(engine, result(recorded_at="1970-01-01T00:01:00Z", clock=clock(60, trusted=False)))
    deliver(engine, health(sent_at="2024-05-05T12:00:00Z", clock=clock(660)))
    (got,) = api.get("/api/results").json()["results"]
    assert got["recorded_at"] == "2024-05-05T11:50:00Z"
    assert (got["reported_at"], got["time_source"]) == ("1970-01-01T00:01:00Z", "corrected")


@pytest.mark.parametrize("order", ["", "&received_since=2024-01-01T00:00:00Z"])
def test_paging_gives_each_once_despite_equal_times_and_new_arrivals(engine, api, order):
    sent = [result(n, recorded_at=f"2024-01-0{1 + n // 4}T00:00:00.000001Z") for n in range(1, 12)]
    deliver(engine, *sent, result(kiosk="k2"))
    seen, following = [], f"/api/results?limit=3&kiosk=k1{order}"
    while following:
        page = api.get(following).json()
        seen += [item["seq"] for item in page["results"]]
        following = page["next"]
        deliver(engine, result(100 + len(seen)))
    assert seen == list(range(11, 0, -1))


def test_filters(engine, api):
    yesterday = now() - timedelta(days=1)
    deliver(engine, result(1, id="old", recorded_at="2024-03-01T23:59:59Z"), at=yesterday)
    deliver(
        engine,
        result(2, id="poor", status="poor_signal", recorded_at="2024-03-02T00:00:00Z"),
        result(1, "k2", id="made-up", simulated=True),
        exam(3, id="referred", reference="Straße-1"),
        exam(4, id="well", outcome="nothing_found", reference="%"),
    )
    assert ids(api, "kiosk=&status=") == ["made-up", "poor", "old"]
    assert ids(api, "kiosk=k2") == ids(api, "simulated=true") == ["made-up"]
    assert (
        ids(api, "status=poor_signal") == ids(api, "since=2024-03-02&simulated=false") == ["poor"]
    )
    assert ids(api, "until=2024-03-01") == ["old"]
    recent = f"received_since={now() - timedelta(hours=1):%FT%TZ}"
    assert ids(api, recent) == ["made-up", "poor"]
    assert ids(api, "status=refer") == ids(api, "reference=%00", "exams") == []
    assert (
        ids(api, "reference=STRASSE-1", "exams") == ids(api, "review=new", "exams") == ["referred"]
    )
    assert ids(api, "reference=%25", "exams") == ["well"]


@only("sqlite")
def test_a_bad_parameter_is_named(api):
    for query in (
        "limit=1001",
        "limit=0",
        "cursor=x",
        "since=01/02/2024",
        "kiosk=%27--",
        "status=fine",
        "received_since=0001-01-01T00:00:00%2B10:00",
        "kisok=k1",
    ):
        response = api.get(f"/api/results?{query}")
        assert response.status_code == 422, query
        assert response.json()["detail"].startswith(query.split("=")[0])


@only("sqlite")
def test_openapi_describes_the_api_and_its_token(api):
    document = api.get("/openapi.json").json()
    operation = document["paths"]["/api/results"]["get"]
    assert {"cursor", "limit", "kiosk"} <= {each["name"] for each in operation["parameters"]}
    assert operation["security"] == [{"HTTPBearer": []}]
    assert "findings" in document["components"]["schemas"]["StoredResult"]["properties"]


def test_metrics(engine, api):
    deliver(engine, exam(1), exam(2, simulated=True), result(5), health(5, last_seq=8, backlog=3))
    samples = {
        (sample.name.removeprefix("hsdashboard_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(api.get("/metrics").text)
        for sample in family.samples
    }
    assert samples["referrals", "new"] == samples["results", "false"] == 1
    assert samples["kiosks_online",] == samples["ingest_up",] == 1
    assert (samples["missing_messages",], samples["backlog_messages",]) == (2, 3)


@only("sqlite")
def test_the_players_sound_is_served_in_ranges(engine, admin):
    exam_with_sound(engine, "e", {"mitral": recording(1)})

    def part(span):
        return admin.get("/records/k1/e-mitral/sound", headers={"Range": f"bytes={span}"})

    whole = admin.get("/records/k1/e-mitral/sound").content
    assert (part("0-1").status_code, part("0-1").content) == (206, b"RI")
    assert part("100-").content == part("100-999999").content == whole[100:]
    assert part("100-").headers["content-range"] == f"bytes 100-{len(whole) - 1}/{len(whole)}"
    assert part(f"{len(whole)}-").status_code == 416
