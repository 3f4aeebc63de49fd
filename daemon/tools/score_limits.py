"""The limits that `meteord score` holds a score to, and its report for a CI server."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from daemon.base.wording import counted, exact_moment
from daemon.errors import UserError, cause, printable
from daemon.formats.kinds import known_kind
from daemon.tools.score import CatalogueScore, HeardScore

_MOST_NAMED = 20


class LimitCheck(NamedTuple):
    name: str  # stays the same when the limit changes, so that a CI server can follow it
    limit: str  # as it is typed
    is_met: bool
    finding: str


@dataclass(frozen=True, kw_only=True)
class ScoreLimits:
    """None sets no limit. Those on kinds are typed as KIND=N."""

    min_found: float = 1
    max_false: int = 0
    max_duplicates: int = 0
    max_error_px: float | None = None
    min_alerted: float | None = None
    max_false_alerts: int | None = None
    max_alert_delay_s: float | None = None
    min_kinds: Sequence[str] = ()
    max_kinds: Sequence[str] = ()
    expected_alarms: Sequence[str] = ()
    max_other_alarms: int | None = None

    def checks(self, score: CatalogueScore) -> list[LimitCheck]:
        if any(isinstance(limit, float) and math.isnan(limit) for limit in vars(self).values()):
            raise UserError("a limit is nan. Give a number.")
        checks = [*self._on_events(score), *self._on_kinds(score)]
        limits = self.min_alerted, self.max_false_alerts, self.max_alert_delay_s, self.max_other_alarms
        if score.heard:
            return [*checks, *self._on_alerts(score.heard, score.meteors), *self._on_alarms(score.heard)]
        if self.expected_alarms or any(limit is not None for limit in limits):
            raise UserError("this truth holds no alerts or alarms. Limits on them need a scenario of `meteord run`.")
        return checks

    def _on_events(self, score: CatalogueScore) -> Iterator[LimitCheck]:
        finding = f"found {score.found} of {score.meteors}" + _missed(score.missed_times)
        yield _check("min-found", self.min_found, score.found >= self.min_found * score.meteors - 1e-9, finding)
        yield _at_most("max-false", self.max_false, "false event", score.false_ids)
        yield _at_most("max-duplicates", self.max_duplicates, "duplicate", score.duplicate_ids)
        if (most_px := self.max_error_px) is not None:
            error_px = score.median_error_px or 0
            yield _check("max-error-px", most_px, error_px <= most_px, f"the median error is {error_px:.2f} px")

    def _on_kinds(self, score: CatalogueScore) -> Iterator[LimitCheck]:
        for option, typed, sign in (("min-kind", self.min_kinds, 1), ("max-kind", self.max_kinds, -1)):
            for text in typed:
                name, _, number = (part.strip() for part in text.partition("="))
                if not (number.isdecimal() and len(number) < 10):
                    raise UserError(f"--{option} {text[:40]}: give a kind and a number of events, as satellite=1.")
                count = score.kinds.get(kind := known_kind(name), 0)
                finding = f"{counted(count, 'event')} of kind {kind}"
                is_met = sign * (count - int(number)) >= 0
                yield LimitCheck(f"{option} {kind}", f"--{option} {kind}={number}", is_met, finding)

    def _on_alerts(self, heard: HeardScore, meteors: int) -> Iterator[LimitCheck]:
        if (share := self.min_alerted) is not None:
            finding = f"alerted {heard.alerted} of {meteors}" + _missed(heard.unalerted_times)
            yield _check("min-alerted", share, heard.alerted >= share * meteors - 1e-9, finding)
        if self.max_false_alerts is not None:
            yield _at_most("max-false-alerts", self.max_false_alerts, "false alert", heard.false_alert_ids)
        if (most_s := self.max_alert_delay_s) is not None:
            delay_s = heard.max_alert_delay_s
            finding = f"the slowest alert took {delay_s} s"
            if delay_s is None:
                finding = "no alert could be timed; that takes a meteor of 4 sigma, in a scenario at speed 1"
            yield _check("max-alert-delay", most_s, delay_s is not None and delay_s <= most_s, finding)

    def _on_alarms(self, heard: HeardScore) -> Iterator[LimitCheck]:
        for name in self.expected_alarms:
            finding = counted(len(heard.alarms), "alarm") + _named(heard.alarms)
            yield LimitCheck(f"expect-alarm {name}", f"--expect-alarm {name}", name in heard.alarms, finding)
        if self.max_other_alarms is not None:
            others = [name for name in heard.alarms if name not in self.expected_alarms]
            yield _at_most("max-other-alarms", self.max_other_alarms, "other alarm", others)


def write_junit(path: Path, suite_name: str, checks: Sequence[LimitCheck]) -> None:
    """One test case for each limit."""
    counts = {"tests": str(len(checks)), "failures": str(sum(not check.is_met for check in checks)), "errors": "0"}
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name=printable(suite_name))
    for check in checks:
        case = ElementTree.SubElement(suite, "testcase", classname=printable(suite_name), name=printable(check.name))
        text = printable(f"{check.limit}: {check.finding}")
        ElementTree.SubElement(
            case, *(("system-out", {}) if check.is_met else ("failure", {"message": text}))
        ).text = text
    ElementTree.indent(root)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n")
    except OSError as error:
        raise UserError(f"{path}: cannot write the report ({cause(error)}). Give another file to --junit.") from error


def _check(option: str, limit: float, is_met: bool, finding: str) -> LimitCheck:
    return LimitCheck(option, f"--{option} {limit:g}", is_met, finding)


def _at_most(option: str, limit: int, thing: str, names: Sequence[str]) -> LimitCheck:
    return _check(option, limit, len(names) <= limit, counted(len(names), thing) + _named(names))


def _missed(times: Sequence[float]) -> str:
    return "; missed" * bool(times) + _named([exact_moment(time) for time in times])


def _named(names: Sequence[str]) -> str:
    return ": " * bool(names) + ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)
