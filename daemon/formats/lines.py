"""Events and messages as lines on standard output, for people or as JSON."""

import json

from daemon.base.wording import utc
from daemon.errors import printable
from daemon.records.maps import Body


def json_line(body: Body) -> str:
    return json.dumps(body, allow_nan=False)


def readable_line(topic: str, body: Body) -> str:
    """One line for an alert, an event or a retraction."""
    if topic == "retract":
        return printable(f"{'':27}  {'retract':7} {body['id']}  {body['reason']}")
    picks = body["picks"]
    first, last = picks[0], picks[-1]
    when = f"{utc(first['time']):%Y-%m-%d %H:%M:%S.%f}"[:-3]
    path = f"({first['x']:3.0f}, {first['y']:3.0f}) to ({last['x']:3.0f}, {last['y']:3.0f})"
    line = f"{when} UTC  {body.get('kind', topic):7} {body['id']}  {path}  {len(picks):3} frames"
    if topic == "event":
        if body.get("speed_px_per_frame") is not None:
            line += f"  {body['speed_px_per_frame']:4.1f} px/frame"
        if body["mle_db"] is not None:
            line += f"  {body['mle_db']:4.1f} dB"
        line += f"  {body['detector']}"
    return printable(line)
