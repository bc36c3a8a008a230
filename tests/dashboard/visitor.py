"""A browser tab on the dashboard, and reports for it to show."""

import csv
import math
from urllib.parse import urlencode

import numpy as np

OS = {"name": "os", "labels": ["linux", "mac", "windows"]}
PLAN = {"name": "plan", "labels": ["free", "paid"]}


def numbered(name, size):
    return {"name": name, "labels": [f"{name}-{index}" for index in range(size)]}


class Visitor:
    def __init__(self, page, server):
        self.page = page
        self.server = server
        self.requests = []
        self._errors = []
        self._expected = []
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("pageerror", lambda error: self._errors.append(str(error)))
        page.on("console", self._note_console_error)

    def _note_console_error(self, message):
        if message.type in ("error", "warning"):
            self._errors.append(message.text)

    def allow_error(self, failure):
        """Expect this console error: Chromium logs even a failed request that the page handles."""
        self._expected.append(failure)

    def errors(self):
        return [text for text in self._errors if not any(part in text for part in self._expected)]

    def open(self, **route):
        """Follow a link that signs in, as the admin unless it holds another token."""
        self.page.goto(f"{self.server.url}/#{urlencode({'token': self.server.token} | route)}")

    def card(self, title):
        return self.page.get_by_role("region", name=title)

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def follow(self, name):
        self.page.get_by_role("link", name=name, exact=True).click()

    def download(self, button):
        with self.page.expect_download() as started:
            self.press(button)
        return started.value.path()

    def download_csv(self, button):
        with self.download(button).open(encoding="utf-8-sig", newline="") as file:
            return list(csv.reader(file))


def new_token(server, role):
    return server.admin.post("/v1/tokens", json={"role": role}).json()


def send(server, definition, counts, group=None):
    """Send `counts[s]` reports of each signal s."""
    path = f"/v1/collections/{definition['name']}"
    signals = np.repeat(np.arange(len(counts)), counts).tolist()
    tickets = server.admin.post(f"{path}/tickets", json={"count": len(signals)}).json()["tickets"]
    reports = [
        {"ticket": ticket["ticket"], "signal": signal, "group": group}
        for ticket, signal in zip(tickets, signals, strict=True)
    ]
    return server.public.post(f"{path}/reports", json={"reports": reports}).json()


def create(server, *features, epsilon=3.0, **fields):
    """Under randomized response the seed plays no part, so a test can fix the tally exactly."""
    mechanism = {"kind": "randomized_response"}
    return server.create(features=list(features), epsilon=epsilon, mechanism=mechanism, **fields)


def typical_counts(definition, weights, users):
    """The mean count of each signal, so that the estimate is `weights` but for rounding."""
    shares, odds = np.ravel(weights) / np.sum(weights), math.exp(definition["epsilon"])
    return np.rint(users * (1 + (odds - 1) * shares) / (odds + len(shares) - 1)).astype(int)


def populate(server, definition, weights, users=1200, group=None):
    return send(server, definition, typical_counts(definition, weights, users), group)["accepted"]
