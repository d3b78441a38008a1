import json

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from hsagent.messages.result import Result
from hsagent.messages.topics import parse_topic, topic

PLAINEST = {
    "schema": 1,
    "id": "0b9c1a3e-52d0-4a43-8f55-0d2f4f1f6a11",
    "kiosk": "k1",
    "seq": 7,
    "recorded_at": "2026-03-02T10:00:00Z",
    "status": "poor_signal",
    "reason": "Press more firmly.",
    "duration_s": 12.0,
    "usable_s": 0.0,
    "heart_rate_bpm": None,
    "findings": {},
}


def test_a_result_keeps_its_published_form_and_unknown_fields():
    sent = PLAINEST | {"from_the_future": [1]}
    assert sent.items() <= json.loads(Result.model_validate(sent).to_json()).items()


@pytest.mark.parametrize(
    "change",
    [{"schema": 2}, {"seq": 0}, {"usable_s": float("nan")}, {"recorded_at": "2026-03-02T10:00"}],
    ids=str,
)
def test_a_bad_result_is_refused(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        Result.model_validate(PLAINEST | change)


@given(st.text("k1/+#$ \n\0.-é", max_size=4))
@example("k1\n")
@example("k.1-")
def test_no_kiosk_id_alters_a_topic(kiosk):
    if kiosk[:1] in ("k", "1") and set(kiosk) <= set("k1.-"):
        assert parse_topic(topic(kiosk, "result")) == (kiosk, "result")
    else:
        with pytest.raises(ValueError, match="kiosk ID"):
            topic(kiosk, "result")


@pytest.mark.parametrize(
    "name", ["", "hsagent/v1/a/b/result", "hsagent/v2/a/result", "hsagent/v1/a/x"]
)
def test_foreign_topics_are_refused(name):
    with pytest.raises(ValueError, match="not of the form"):
        parse_topic(name)
