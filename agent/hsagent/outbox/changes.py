"""The changes that the outbox records, in the one form that its journal and database both take."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

ChangeKind = Literal["result", "exam", "draft", "discard", "delivered", "series"]


@dataclass(frozen=True)
class Change:
    """One entry of the journal. Applying it twice does no harm. `payload` is one line of JSON:

    - result, exam: the message, exactly as it is sent
    - draft: an exam in progress, with its `id`
    - discard: the `id` of a draft to forget
    - delivered: the `ids` that the broker has acknowledged
    - series: the `series` in which a `kiosk` numbers its messages from now on
    """

    kind: ChangeKind
    payload: str

    @classmethod
    def of(cls, kind: ChangeKind, **fields: Any) -> "Change":
        return cls(kind, json.dumps(fields))

    @cached_property
    def fields(self) -> dict[str, Any]:
        return json.loads(self.payload)

    @property
    def is_message(self) -> bool:
        return self.kind in ("result", "exam")

    @property
    def id(self) -> str:
        return self.fields["id"]

    @property
    def seq(self) -> int:
        return self.fields["seq"]
