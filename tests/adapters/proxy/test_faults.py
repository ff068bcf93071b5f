"""Three tiers under load while things break."""

import http.client
import random
import resource
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache

import pytest

from .servers import Origin, Proxy, content, vouch, wait_for

REQUESTS = 20_000
CLIENTS = 8
OBJECTS = 400


@cache
def body_of(number):
    return content(number, 600_000 if number % 40 == 39 else 500 + number * 37 % 20_000)


class Storm:
    """The origin's behaviour, and clients that count what they get."""

    def __init__(self):
        self.cutting = False
        self.outcomes = []
        self.over = threading.Event()

    def media(self, request):
        number = int(request.path[1:])
        body, tag = body_of(number), f'"{number}"'
        fields = {"Cache-Control": f"max-age={2 if number % 5 == 4 else 3600}", "ETag": tag}
        if request.command == "PUT":
            request.body()
            request.reply(b"", vouch(body, request.path), 201)
        elif request.headers["If-None-Match"] == tag:
            request.reply(b"", fields, 304)
        else:
            request.start(fields, len(body) if number % 2 else None)
            if self.cutting:
                request.write(body[: len(body) // 2])
                request.hang_up()
            else:
                request.write(body)
                request.write(b"")

    def client(self, edge, seed):
        rng = random.Random(seed)
        with edge.connect() as connection:
            while not self.over.is_set():
                number = int(OBJECTS * rng.random() ** 6)
                try:
                    outcome = self._request(connection, number, rng.random())
                except TimeoutError:
                    outcome = "hung"
                except (OSError, http.client.HTTPException):
                    outcome = "cut"
                if outcome in ("hung", "cut", "dropped"):
                    connection.close()
                self.outcomes.append(outcome)

    def go_on(self, share):
        goal = len(self.outcomes) + share * REQUESTS
        while len(self.outcomes) < goal:
            done = len(self.outcomes)
            wait_for(lambda done=done: len(self.outcomes) > done)

    def _request(self, connection, number, chance):
        body, status = body_of(number), 200
        if chance < 0.01:
            connection.request("PUT", f"/{number}", body)
            body, status = b"", 201
        elif chance < 0.1:
            connection.request("GET", f"/{number}", headers={"Range": "bytes=100-"})
            body, status = body[100:], 206
        else:
            connection.request("GET", f"/{number}")
        if chance > 0.98:
            return "dropped"
        response = connection.getresponse()
        got = (response.status, response.read())
        if response.status in (502, 504):
            return "refused"
        return "right" if got in [(status, body), (200, body_of(number))] else "wrong"


@pytest.mark.timeout(900)
@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_no_wrong_body_and_no_hung_request(tmp_path):
    storm = Storm()
    with ExitStack() as stack:
        origin = stack.enter_context(Origin())
        origin.default = storm.media
        top = stack.enter_context(Proxy(origin.url, "--inner", "--capacity", "4MB"))
        middle = stack.enter_context(
            Proxy(top.url, "--inner", "--capacity", "3MB", "--store", tmp_path)
        )
        edge = stack.enter_context(Proxy(middle.url, "--capacity", "2MB"))
        pool = stack.enter_context(ThreadPoolExecutor(CLIENTS))
        stack.callback(storm.over.set)
        clients = [pool.submit(storm.client, edge, seed) for seed in range(CLIENTS)]
        storm.go_on(0.2)
        storm.cutting = True
        storm.go_on(0.15)
        storm.cutting = False
        storm.go_on(0.1)
        middle.kill()
        storm.go_on(0.05)
        restart = len(storm.outcomes)
        middle.start()
        restarting = storm.outcomes[restart:]  # How many these are depends on the machine.
        storm.go_on(0.1)
        middle.limit_files(8000)
        storm.go_on(0.15)
        middle.limit_files(resource.RLIM_INFINITY)
        origin.stop()
        storm.go_on(0.15)
        origin.start()
        storm.go_on(0.1)
        storm.over.set()
        for client in clients:
            client.result()

        outcomes = Counter(storm.outcomes)
        print(outcomes)
        assert outcomes.total() >= REQUESTS
        assert outcomes.keys() == {"right", "refused", "cut", "dropped"}
        outcomes.subtract(restarting)
        assert outcomes["right"] > 0.75 * outcomes.total()
        assert middle.metric("faults_total") > 0
        assert edge.metric("faults_total") == top.metric("faults_total") == 0
        assert all(edge.get(f"/{number}").body == body_of(number) for number in range(OBJECTS))
        for node in (edge, middle, top):
            wait_for(lambda node=node: node.metric("in_flight_bytes") == 0)
        bodies = [file for file in tmp_path.glob("*/*") if file.name != "learning.json"]
        assert len(bodies) == middle.metric("stored_objects")
