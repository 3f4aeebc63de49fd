import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from urllib.request import urlopen

import pytest
from typer.main import get_command

from daemon.cli import app
from tests.daemon.support import ROOT, wait_for

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_files_and_command_lines_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists() and (not anchor or anchor in anchors(linked)), f"{target}#{anchor}"
    for path in re.findall(r"`((?:acquisition|benchmarks|configs|daemon|detect|sim_camera)/[\w/.-]+)`", text):
        assert (ROOT / path).exists(), path
    for line in re.findall(r"^meteord ([^>#\n]*)", "\n".join(re.findall(r"```.*?```", text, re.S)), re.M):
        command, words = get_command(app), shlex.split(line)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        command.make_context(line, words)


def test_the_first_night_goes_as_it_is_told():
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/first-night.md").read_text(), re.S)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:  # a path short enough for sockets
        folder, endless = Path(name), {}
        for line in "".join(blocks).splitlines():
            words = line.split()
            if words[1] == "dashboard":
                words += ["--listen", "127.0.0.1:0"]
            output = stack.enter_context((folder / f"{words[1]}.out").open("w"))
            process = subprocess.Popen(words, cwd=folder, env=environment, stdout=output, stderr=output)
            stack.enter_context(process)
            stack.callback(process.kill)
            if words[1] in ("watch", "dashboard"):
                endless[words[1]] = process
            else:
                assert process.wait() == 0, (folder / f"{words[1]}.out").read_text()

        meteors = (folder / "events.out").read_text().count('"kind": "meteor"')
        assert len(list((folder / "pictures").glob("*.png"))) == meteors > 0
        assert "alert" in (folder / "watch.out").read_text()
        assert "<html" in (folder / "night.html").read_text()
        wait_for(lambda: "http://" in (folder / "dashboard.out").read_text())
        address = re.search(r"http://[\d.]+:\d+", (folder / "dashboard.out").read_text())[0]
        with urlopen(f"{address}/api/v1/events") as answer:
            assert answer.read().count(b'"meteor"') == meteors
        for process in endless.values():
            process.send_signal(signal.SIGINT)
            assert process.wait() == 0
