"""An example: steer a simulated mount after a station's meteors, and count how often they were in its field.

    python -m meteord_client.steer_mount tcp://127.0.0.1:7411 --rate 60 --field 2

Copy it, and put your own mount in the place of `SimulatedMount`. The simulation keeps the time of the meteors' picks,
so it also works on a replay or a fast scenario.
"""

import argparse
import math
import signal
import sys
from collections import deque
from contextlib import suppress
from typing import NamedTuple

from meteord_client import Client, UserError, Wanted
from meteord_client.messages import JsonMap
from meteord_client.sky import apart_deg, vector_of

LOST_AFTER_S = 0.2  # without a pick, a meteor is over, and the mount is free for another


class Bearing(NamedTuple):
    time: float
    az: float
    alt: float


def turn_deg(begin: Bearing, end: Bearing) -> tuple[float, float]:
    """Of each axis, the shorter way round."""
    return (end.az - begin.az + 180) % 360 - 180, end.alt - begin.alt


def between(begin: Bearing, end: Bearing, time: float) -> Bearing:
    share, (az_deg, alt_deg) = (time - begin.time) / max(end.time - begin.time, 1e-9), turn_deg(begin, end)
    return Bearing(time, (begin.az + share * az_deg) % 360, begin.alt + share * alt_deg)


class SimulatedMount:
    """Two axes, each of which turns no faster than `rate_deg_per_s`. It remembers where it has pointed."""

    def __init__(self, rate_deg_per_s: float, az: float, alt: float) -> None:
        self.rate_deg_per_s = rate_deg_per_s
        self._way = deque([Bearing(0, az, alt)], maxlen=10_000)

    def at(self, time: float) -> Bearing:
        later = None
        for bearing in reversed(self._way):
            if bearing.time <= time:
                return between(bearing, later, time) if later else bearing._replace(time=time)
            later = bearing
        return self._way[0]._replace(time=time)

    def follow(self, now: float, course: list[Bearing], park: Bearing) -> None:
        """Drops its last order, and goes to each bearing by its time if it can. Then it parks."""
        here = self.at(now)
        while self._way and self._way[-1].time >= now:
            self._way.pop()
        self._way.append(here)
        for goal in (*course, park):
            here, (az_deg, alt_deg) = self._way[-1], turn_deg(self._way[-1], goal)
            least_s = max(abs(az_deg), abs(alt_deg)) / self.rate_deg_per_s
            self._way.append(goal._replace(time=max(goal.time, here.time + least_s)))


class Steering:
    """Follows one meteor at a time. Its orders reach the mount `delay_s` after the end of a frame."""

    def __init__(self, mount: SimulatedMount, park: Bearing, delay_s: float) -> None:
        self.mount, self.park, self._delay_s = mount, park, delay_s
        self._target, self._seen_time = "", -math.inf

    def hear(self, body: JsonMap) -> None:
        """Of an `alert` or a `track`."""
        last, ahead = body["picks"][-1], body.get("ahead")
        is_busy = body["id"] != self._target and last["time"] < self._seen_time + LOST_AFTER_S
        if is_busy or not ahead or last["az"] is None:
            return
        self._target, self._seen_time, now = body["id"], last["time"], last["time"] + self._delay_s
        path = [Bearing(place["time"], place["az"], place["alt"]) for place in (last, *ahead)]
        self.mount.follow(now, self._course(path, now), self.park)

    def _course(self, path: list[Bearing], now: float) -> list[Bearing]:
        """From the first moment at which the mount can be on the meteor's path. Failing that, the path's end."""
        here = self.mount.at(now)
        for index in range(1, len(path)):
            for step in range(1, 21):
                begin, end = path[index - 1 : index + 1]
                meeting = between(begin, end, begin.time + (end.time - begin.time) * step / 20)
                if max(map(abs, turn_deg(here, meeting))) < self.mount.rate_deg_per_s * (meeting.time - now):
                    return [meeting, *path[index:]]
        return path[-1:]


def frames_in_field(mount: SimulatedMount, event: JsonMap, field_deg: float) -> list[bool]:
    """The event's picks are measured afterwards, and owe nothing to what was foretold."""
    picks = [pick for pick in event["picks"] if pick["az"] is not None]
    misses = (apart_deg(vector_of(*mount.at(p["time"])[1:]), vector_of(p["az"], p["alt"])) for p in picks)
    return [miss_deg <= field_deg / 2 for miss_deg in misses]


def steer(client: Client, options: argparse.Namespace, meteors: list[list[bool]]) -> None:
    steering, has_heard = None, False
    for topic, body in client:
        has_heard |= topic == "health"
        if topic == "station" and body["plate"] and body["plate"]["centre_az"] is not None:
            park = Bearing(0, body["plate"]["centre_az"], body["plate"]["centre_alt"])
            steering = steering or Steering(SimulatedMount(options.rate, *park[1:]), park, options.delay)
            steering.park = park
        elif topic in ("alert", "track") and steering:
            steering.hear(body)
        elif topic == "event" and body["kind"] == "meteor" and steering:
            if frames := frames_in_field(steering.mount, body, options.field):
                meteors.append(frames)
                print(f"{body['id']}: in the field for {sum(frames)} of {len(frames)} frames", flush=True)
        elif topic == "health" and body.get("status") == "stopped":
            return
        elif topic == "silent":
            print("the station is silent." if has_heard else "waiting for the station.", file=sys.stderr)


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError("give a number above 0")
    return float(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("endpoint", help="the station's events socket")
    parser.add_argument("--rate", type=positive, default=60, help="of each axis, in degrees a second (60)")
    parser.add_argument("--field", type=positive, default=2, help="the telescope's, in degrees across (2)")
    parser.add_argument("--delay", type=positive, default=0.03, help="from a frame's end to the mount's move (0.03 s)")
    parser.add_argument("--brighter-than", type=float, metavar="MAG", help="pass over fainter meteors")
    options = parser.parse_args()
    meteors: list[list[bool]] = []
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts without it
    try:
        wanted = Wanted(brighter_than_mag=options.brighter_than)
        with suppress(KeyboardInterrupt), Client(options.endpoint, wanted=wanted) as client:
            client.also_receive("track", "station")
            steer(client, options, meteors)
    except UserError as error:
        sys.exit(str(error))
    print(
        f"{sum(map(any, meteors))} of {len(meteors)} meteors were in the field, "
        f"for {sum(map(sum, meteors))} of their {sum(map(len, meteors))} frames"
    )


if __name__ == "__main__":
    main()
