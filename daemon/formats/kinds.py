"""The kinds of event, as a user types them."""

from daemon.errors import UserError
from daemon.records.events import RETRACTED
from detect.judge.verdict import KINDS


def known_kind(text: str, may_be_retracted: bool = False) -> str:
    kinds, typed = (*KINDS, "other", *[RETRACTED] * may_be_retracted), text.strip().lower()
    for kind in kinds:
        if typed in (kind, f"{kind}s"):
            return kind
    raise UserError(f"there is no kind {text[:40]!r}. Give one of {', '.join(kinds)}.")
