"""A stand-in for DHIS2's `POST /api/dataValueSets`, after its developer guide and its importer.

As there: the valid values of a set are saved though others are refused; a refusal gives 409, with
the summary inside a message, or before version 2.38 gives 200 and the bare summary; and a zero is
ignored, unless it deletes an earlier value.
"""

import json
import re
from collections import Counter
from contextlib import contextmanager
from urllib.parse import parse_qs, urlsplit

from tests.dashboard.gateways import http_server

TOKEN = "d2p_only-for-this-test"
SCREENED, CONFIRMED, GIRLS = "deScreened1", "deConfirmed", "cocGirls001"
NORTH, CLINIC = "ouNorth0001", "ouClinic001"


class Dhis2:
    def __init__(self):
        self.values, self.version, self.fixed_answer = {}, 41, None

    def answer(self, path, headers, body):
        address = urlsplit(path)
        if self.fixed_answer:
            return self.fixed_answer
        if headers["Authorization"] != f"ApiToken {TOKEN}":
            return 401, {
                "httpStatusCode": 401,
                "status": "ERROR",
                "message": "The API token does not exists",
            }
        if address.path != "/dhis/api/dataValueSets":
            return 404, "<html>Not found</html>"
        if headers["Content-Type"] != "application/json":
            return 415, ""
        values = (
            dict(self.values) if parse_qs(address.query).get("dryRun") == ["true"] else self.values
        )
        summary = self._import(json.loads(body)["dataValues"], values)
        if self.version < 38:
            return 200, summary
        if summary["conflicts"]:
            return 409, {"httpStatusCode": 409, "status": "WARNING", "response": summary}
        return 200, {"httpStatusCode": 200, "status": "OK", "response": summary}

    def _import(self, given, values):
        counts, conflicts = Counter(imported=0, updated=0, ignored=0, deleted=0), []
        for value in given:
            assert re.fullmatch(r"\d{6}", value["period"]) and value["value"].isdigit()
            key = (
                value["dataElement"],
                value.get("categoryOptionCombo"),
                value["orgUnit"],
                value["period"],
            )
            if key[0] not in (SCREENED, CONFIRMED):
                said = f"Data element not found or not accessible: `{key[0]}`"
                conflict = {"object": key[0], "value": said, "errorCode": "E7610"}
                conflicts += [conflict] * (conflict not in conflicts)
                counts["ignored"] += 1
            elif value["value"] == "0":
                counts["deleted" if values.pop(key, None) else "ignored"] += 1
            else:
                counts["updated" if key in values else "imported"] += 1
                values[key] = int(value["value"])
        status = "WARNING" if conflicts else "SUCCESS"
        return {
            "responseType": "ImportSummary",
            "status": status,
            "importCount": counts,
            "conflicts": conflicts,
        }


@contextmanager
def dhis2_server():
    server = Dhis2()
    with http_server(server.answer) as address:
        server.url = f"http://{address}/dhis"
        yield server


def mapping_for(server):
    return f"""
version = 1
url = "{server.url}/"

[districts]
North = "{NORTH}"

[kiosks]
k1 = "{CLINIC}"

[[values]]
measure = "screened"
data_element = "{SCREENED}"

[[values]]
measure = "confirmed"
data_element = "{CONFIRMED}"
category_option_combo = "{GIRLS}"
age_bands = ["0-4y", "5-14y"]
sexes = ["female"]
"""
