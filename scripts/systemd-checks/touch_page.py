"""Works a kiosk's touch page through its socket, as the browser does, in release 0.2.0 or later.

touch_page.py exam REFERENCE AGE [DANGER_SIGN]...    Does an exam with consent, and prints its ID.
touch_page.py ask PIN REQUEST [NAME=TEXT]...         Prints the answer to a request, as JSON.
"""

import json
import sys

from websockets.sync.client import connect

_PATIENCE_S = 240


def wait_for(page, wanted):
    while not wanted(message := json.loads(page.recv(_PATIENCE_S))):
        pass
    return message


def exam(page, reference, age, *danger_signs):
    home = wait_for(page, lambda state: state["stage"] == "home")
    person = {"reference": reference, "age_years": int(age), "danger_signs": danger_signs}
    page.send(json.dumps({"action": "start", "step": home["step"], "consent": True, **person}))
    while True:
        state = wait_for(page, lambda state: state["stage"] in ("poor_site", "outcome"))
        # A site is poor if the exam began just as the simulator left a chest.
        action = "done" if state["stage"] == "outcome" else "retry"
        page.send(json.dumps({"action": action, "step": state["step"]}))
        if action == "done":
            return state["exam"]["id"]


def ask(page, pin, name, *arguments):
    def request(name, /, **arguments):
        page.send(json.dumps({"request": name, "id": 1, "arguments": arguments}))
        reply = wait_for(page, lambda message: "reply" in message)
        return reply["value"] if "value" in reply else sys.exit(f"{name}: {reply['refusal']}")

    if name != "set_pin":
        request("unlock", pin=pin)
    return json.dumps(request(name, **dict(argument.split("=", 1) for argument in arguments)))


if __name__ == "__main__":
    origin = "http://127.0.0.1:8470"
    with connect("ws://127.0.0.1:8470/socket", origin=origin, max_size=None) as socket:
        print({"exam": exam, "ask": ask}[sys.argv[1]](socket, *sys.argv[2:]))
