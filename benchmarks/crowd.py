"""Runs a command that starts a station, with a crowd of subscribers and browsers attached to that station.

    python benchmarks/crowd.py -- meteord run --replay night.vid --dashboard=127.0.0.1:7499

Give it a command that measures latency and losses, and compare with that command alone. The crowd stands for other
computers, so it runs at the lowest priority. One more subscriber and one more browser connect and never read.
"""

import argparse
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path
from urllib.request import urlopen

import psutil
from playwright.sync_api import sync_playwright

from daemon.messaging.web_address import host_and_port
from meteord_client import Client
from meteord_client.subscriber import Subscriber


def events_endpoint(url: str, command: subprocess.Popen) -> str:
    while command.poll() is None:
        with suppress(OSError), urlopen(f"{url}/api/v1/stations") as answer:
            if endpoint := json.load(answer)[0]["events_endpoint"]:
                return str(endpoint)
        time.sleep(0.2)
    sys.exit(f"the command ended before a dashboard answered at {url}")


def subscribe(endpoint: str, heard: list[int], done: threading.Event) -> None:
    with Client(endpoint, since=0) as client:
        while (message := client.receive(0.5)) or not done.is_set():
            if message and message.topic == "event":
                heard.append(message.body["number"])


def lower_other_sessions() -> None:
    """Linux shares time between sessions before it looks at niceness, and the browser starts its own."""
    for child in psutil.Process().children(recursive=True):
        with suppress(OSError):
            if os.getsid(child.pid) != os.getsid(0):
                Path(f"/proc/{child.pid}/autogroup").write_text("19")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--subscribers", type=int, default=20)
    parser.add_argument("--browsers", type=int, default=5)
    parser.add_argument("--dashboard", default="127.0.0.1:7499", help="where the command serves the dashboard")
    parser.add_argument("command", nargs="+")
    options = parser.parse_args()
    url, done = f"http://{options.dashboard}", threading.Event()
    heard: list[list[int]] = [[] for _ in range(options.subscribers)]
    answers: Counter = Counter()
    with subprocess.Popen(options.command) as command:
        os.nice(19)
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            lower_other_sessions()
            pages = [browser.new_page() for _ in range(options.browsers)]
            endpoint = events_endpoint(url, command)
            threads = [threading.Thread(target=subscribe, args=[endpoint, one, done], daemon=True) for one in heard]
            for thread in threads:
                thread.start()
            with (
                closing(Subscriber(endpoint, [""], 1)),
                socket.create_connection(host_and_port(options.dashboard)) as stalled,
            ):
                stalled.sendall(b"GET /api/v1/live.jpg HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)
                for page in pages:
                    page.on("response", lambda response: answers.update([response.status]))
                    page.goto(url, wait_until="commit", timeout=0)
                while command.poll() is None:
                    pages[0].wait_for_timeout(500) if pages else time.sleep(0.5)
            done.set()
            for thread in threads:
                thread.join()
            browser.close()
    everything = list(range(1, max(map(len, heard), default=0) + 1))
    complete = f"{heard.count(everything)} of {len(heard)} subscribers had all {len(everything)} events in order"
    print(f"{complete}; answers to browsers, by status: {dict(answers)}", file=sys.stderr)
    sys.exit(command.returncode)


if __name__ == "__main__":
    main()
