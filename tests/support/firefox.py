"""Debian's Firefox under WebDriver BiDi, kept off the network. Playwright needs commands that this Firefox lacks."""

import json
import re
from contextlib import contextmanager
from itertools import count

from websockets.sync.client import connect

from support.processes import started, wait_for

ENTER, ESCAPE = "\ue007", "\ue00c"


class Tab:
    def __init__(self, socket):
        self._socket, self._ids = socket, count()
        self._send("session.new", capabilities={"alwaysMatch": {"unhandledPromptBehavior": "accept"}})
        self._context = self._send("browsingContext.create", type="tab")["context"]

    def open(self, address):
        self._send("browsingContext.navigate", context=self._context, url=address, wait="complete")

    def evaluate(self, expression):
        answer = self._send(
            "script.evaluate", expression=expression, target={"context": self._context}, awaitPromise=True
        )
        assert answer["type"] == "success", answer
        return answer["result"].get("value")

    def wait_for(self, selector):
        wait_for(lambda: self.evaluate(f"Boolean(document.querySelector({selector!r}))"), selector)

    def type(self, keys, after_ms=0):
        presses = [{"type": kind, "value": key} for key in keys for kind in ("keyDown", "keyUp")]
        self._act("key", [{"type": "pause", "duration": after_ms}, *presses])

    def click(self, selector, *after_ms):
        """Click its middle once after each pause."""
        box = json.loads(self.evaluate(f"JSON.stringify(document.querySelector({selector!r}).getBoundingClientRect())"))
        actions = [{"type": "pointerMove", "x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}]
        for pause_ms in after_ms:
            actions.append({"type": "pause", "duration": pause_ms})
            actions += [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
        self._act("pointer", actions)

    def _act(self, kind, actions):
        self._send(
            "input.performActions", context=self._context, actions=[{"type": kind, "id": kind, "actions": actions}]
        )

    def _send(self, method, **params):
        self._socket.send(json.dumps({"id": next(self._ids), "method": method, "params": params}))
        answer = json.loads(self._socket.recv(120))
        assert answer["type"] == "success", answer
        return answer["result"]


@contextmanager
def firefox(folder):
    (profile := folder / "profile").mkdir()
    (profile / "user.js").write_text('user_pref("network.dns.disabled", true);\n')
    log = folder / "firefox.log"
    with started("firefox-esr", "--headless", "--profile", profile, "--remote-debugging-port", 0, log=log):
        address = wait_for(lambda: re.search(r"ws://127\.0\.0\.1:\d+(?=\n)", log.read_text()), "Firefox")[0]
        with connect(f"{address}/session", proxy=None) as socket:
            yield Tab(socket)
