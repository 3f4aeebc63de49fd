"""Checks of the devices beside the camera."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import closing

from acquisition.devices.listening import Listener
from acquisition.night.timekeeping import agrees_with_receiver
from daemon.config.settings import Settings
from daemon.station.acquiring.assembly import listen_to_conditions, listen_to_gps
from daemon.tools.doctor.finding import Finding

_PORT_REMEDY = "check the path, that this user is in the group dialout, and that no other program holds the port"


def check_devices(settings: Settings, patience_s: float) -> Iterator[Finding]:
    if settings.conditions.source:
        yield _check_conditions(settings, patience_s)
    elif settings.camera.driver == "nuvu":
        yield Finding("conditions", "ok", "no signal is configured, so the sky alone decides")
    if settings.clock.gps_port:
        yield _check_receiver(settings, patience_s)
    if port := settings.relay.port:
        # It is not opened: some boards switch when that raises DTR.
        if port.is_char_device() and os.access(port, os.R_OK | os.W_OK):
            yield Finding("relay", "ok", f"{port} can be written; it was not switched")
        else:
            yield Finding("relay", "fail", f"{port} is no serial port that this user can write", _PORT_REMEDY)


def _check_conditions(settings: Settings, patience_s: float) -> Finding:
    conditions, listener = listen_to_conditions(settings.conditions)
    _listen(listener, lambda: conditions.verdict() != "stale", patience_s)
    if listener.error:
        remedy = _PORT_REMEDY if settings.conditions.port else "check the path or address in [conditions]"
        return Finding("conditions", "fail", listener.error, remedy)
    text = f"{settings.conditions.source} says {conditions.words!r}"
    if conditions.verdict() == "yes":
        return Finding("conditions", "ok", f"{text}, which allows observing")
    if conditions.verdict() == "no":
        return Finding(
            "conditions", "warn", f"{text}, which forbids observing", "if it should not, set conditions.yes_words"
        )
    remedy = f"it must speak at least every {settings.conditions.stale_s:g} s; if it is just slow, raise --wait"
    return Finding("conditions", "fail", f"{settings.conditions.source} said nothing fresh in {patience_s:g} s", remedy)


def _check_receiver(settings: Settings, patience_s: float) -> Finding:
    receiver, listener = listen_to_gps(settings.clock)
    _listen(listener, lambda: receiver.time() is not None, patience_s)
    if listener.error:
        return Finding("gps", "fail", listener.error, _PORT_REMEDY)
    if (gps_time := receiver.time()) is None:
        text = f"{settings.clock.gps_port} gave no fix in {patience_s:g} s"
        return Finding("gps", "fail", text, "check clock.gps_baud, the antenna, and that it sends RMC sentences")
    error_s = time.time() - gps_time
    text = f"the computer's clock is {error_s:+.2f} s from the receiver's sentences"
    if agrees_with_receiver(error_s, settings.clock.tolerance_s):
        return Finding("gps", "ok", text)
    return Finding(
        "gps", "fail", text, "set the computer's clock; a receiver that is 19.6 years out needs new firmware"
    )


def _listen(listener: Listener, has_heard: Callable[[], bool], patience_s: float) -> None:
    give_up_at = time.monotonic() + patience_s
    with closing(listener):
        while not has_heard() and not listener.error and time.monotonic() < give_up_at:
            time.sleep(0.02)
