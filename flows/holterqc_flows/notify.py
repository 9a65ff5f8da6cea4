"""Send the one message with which a run ends. It has counts and the station's address, but no name, path or id.

An address can hold a password. So a process of its own calls Apprise, and whatever that logs is thrown away.
"""

import contextlib
import json
import re
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Self

from holterqc_flows.settings import Settings
from holterqc_flows.terminal import warn
from holterqc_storage.errors import InputError

_SENDING_LIMIT_S = 60
_PASSWORD_WITH_AT_SIGN = re.compile(r"\w+://[^/?@]*:[^/?@]*@[^/?@]*@")
"""Apprise would take the rest of such a password for the host."""


@dataclass(frozen=True)
class Counts:
    """These are the numbers of recordings that the closing message reports."""

    new: int
    failed: int
    newly_marked: int
    waiting: int
    """This counts all recordings with an episode that nobody has judged, so that a lost message hides none."""
    decisions_lost: bool = False
    being_written: int = 0
    """This counts the recordings that are skipped, or screened without a part, because a file is changing."""


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    notify_type: str


class Notifier:
    """This context manager checks the `notify` addresses on entry, and sends the run's closing message on exit.

    A faulty address raises InputError, once the other addresses have been told that the run could not start.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._addresses = dict(enumerate(settings.notify, 1))
        self._count: Callable[[], Counts] | None = None
        self._unsent = threading.Lock()

    def __enter__(self) -> Self:
        if faulty := _find_faulty(self._settings.notify):
            self._addresses = {number: each for number, each in self._addresses.items() if number not in faulty}
            self.send()
            raise InputError(
                f"`notify` in the settings cannot be used: Apprise does not understand address "
                f"{', '.join(map(str, faulty))}. Signs such as / ? # @ : % in a password must be percent-encoded, "
                "as %2F is for /."
            )
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self.send(finished=error_type is None)

    def follow(self, count: Callable[[], Counts]) -> None:
        """Take the message's counts from `count`. Without this call, the message says that the run could not start."""
        self._count = count

    def send(self, finished: bool = False) -> None:
        """Send the closing message to each address, unless it has been sent already."""
        if self._addresses and self._unsent.acquire(blocking=False):
            message = compose(self._count() if self._count else None, finished, self._settings.station_url)
            for number, address in self._addresses.items():
                if fault := _deliver(address, message):
                    warn(f"The message to address {number} of `notify` was not sent: {fault}.")


def compose(counts: Counts | None, finished: bool, station_url: str | None) -> Message:
    if counts is None:
        title, lines = "the run could not start", ["Nothing was screened. The run's own output gives the cause."]
    else:
        title = f"{counts.newly_marked} newly marked, {counts.failed} failed, {counts.new} new"
        lines = [
            f"Newly marked recordings, which may show a dangerous rhythm: {counts.newly_marked}",
            f"Failed recordings: {counts.failed}",
            f"New recordings: {counts.new}",
            f"All recordings with episodes that nobody has judged: {counts.waiting}",
        ]
        if counts.being_written:
            title += f", {counts.being_written} still being written"
            lines.append(
                f"Recordings with a file that was skipped, since it is still being written: {counts.being_written}"
            )
        if counts.decisions_lost:
            title, lines = f"decisions are lost; {title}", ["Decisions are lost. The worklist says which.", *lines]
        if not finished:
            title, lines = f"the run stopped early; {title}", ["The run's own output gives the cause.", *lines]
    if station_url:
        lines.append(f"Review station: {station_url}")
    went_well = counts and finished and not (counts.failed or counts.decisions_lost)
    kind = (
        "warning"
        if counts and (counts.newly_marked or (went_well and counts.being_written))
        else "success"
        if went_well
        else "failure"
    )
    return Message(f"holterqc: {title}", "\n".join(lines), kind)


def _find_faulty(addresses: Sequence[str]) -> list[int]:
    """Return the positions, from 1, of the addresses that Apprise cannot parse or would misread. Nothing is sent."""
    understood = None
    if addresses:
        with contextlib.suppress(subprocess.TimeoutExpired, OSError):  # a check that cannot be made stops no run
            understood = _ask_apprise(addresses, None)
    return [
        k + 1
        for k, address in enumerate(addresses)
        if _PASSWORD_WITH_AT_SIGN.match(address) or (understood and not understood[k])
    ]


def _deliver(address: str, message: Message) -> str:
    """Send the message to one address. Return what went wrong, or an empty string."""
    try:
        sent = _ask_apprise([address], message)
    except subprocess.TimeoutExpired:
        return f"there was no answer in {_SENDING_LIMIT_S} s"
    except OSError as error:
        return error.strerror or "no process could be started"
    return "" if sent == [True] else "the server could not be reached, or refused it"


def _ask_apprise(addresses: Sequence[str], message: Message | None) -> list[bool] | None:
    """Return whether each address was understood and, if there is a message, took it. Return None if Apprise fails."""
    done = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=json.dumps([addresses, message and asdict(message)]),  # not as arguments, which every user can list
        capture_output=True,
        text=True,
        timeout=_SENDING_LIMIT_S,
    )
    return None if done.returncode else json.loads(done.stdout)


def _call_apprise() -> None:
    addresses, message = json.load(sys.stdin)
    answers = []
    with contextlib.redirect_stdout(sys.stderr):
        from apprise import Apprise, AppriseAsset

        for address in addresses:
            sender = Apprise(asset=AppriseAsset(app_id="holterqc", app_desc="holterqc"))
            answers.append(bool(sender.add(address) and (not message or sender.notify(**message, body_format="text"))))
    json.dump(answers, sys.stdout)


if __name__ == "__main__":
    _call_apprise()
