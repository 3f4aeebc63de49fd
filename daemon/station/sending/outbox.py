"""The notices that wait for one recipient, as files."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from daemon.errors import tell
from daemon.records.notices import Notice
from daemon.station.sending.job import Retries, RetryPauses
from daemon.station.sending.recipients import Recipient
from meteord_client.files import sync_to_disk, write_whole

MAX_WAITING = 20  # so that the end of an outage brings no flood
KEPT_S = 86_400
PAUSES = RetryPauses(1, 300)


class Outbox:
    def __init__(self, notices: Path, recipient: Recipient, clock: Callable[[], float] = time.monotonic) -> None:
        self.recipient, self._folder = recipient, notices / recipient.key
        self._retries = Retries[Path](PAUSES, clock)

    def put(self, notice: Notice) -> None:
        write_whole(self._folder / f"{notice.id}.json", notice.model_dump_json().encode())
        sync_to_disk(self._folder)

    def deliver(self) -> str | None:
        waiting = []
        files = sorted((path.stat().st_mtime, path) for path in self._folder.glob("*.json"))
        for place, (made_time, path) in enumerate(files):
            if place < len(files) - MAX_WAITING or time.time() - made_time > KEPT_S:
                tell(f"the notice {path.stem} never reached {self.recipient.name}, and is given up.")
                path.unlink()
            else:
                waiting.append(path)
        reason = self._retries.work(waiting, self._deliver)
        return reason and f"notices do not reach {self.recipient.name} ({reason})"

    def _deliver(self, path: Path) -> None:
        try:
            notice = Notice.model_validate_json(path.read_bytes())
        except ValueError:
            tell(f"{path}: this notice is damaged, and is given up.")
        else:
            with tempfile.TemporaryDirectory() as scratch:
                self.recipient.deliver(notice, Path(scratch))
        path.unlink()
