"""A review laid over what was measured, and the newest of several copies of an event."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from daemon.base.wording import counted
from daemon.errors import tell
from daemon.formats.flux_input import with_shower
from daemon.records import Event
from daemon.records.events import Review
from detect import DetectionSettings, same_meteor

LEAST_PICKS = 2
_NEAR_S, _SAME_PLACE_PX = 1.0, 20
_USUAL = DetectionSettings()
_Origin = TypeVar("_Origin")


def unreviewed(event: Event) -> Event:
    """As the machine has it."""
    if (review := event.review) is None:
        return event
    picks = sorted([*event.picks, *review.left_out_picks], key=lambda pick: (pick.seq, pick.time))
    return with_shower(event.changed(kind=review.machine_kind, reason=review.machine_reason, picks=picks, review=None))


def reviewed(measured: Event, review: Review | None) -> Event:
    if review is None:
        return measured
    kept = [pick for pick in measured.picks if pick.seq not in review.left_out_seqs]
    kept = kept if len(kept) >= LEAST_PICKS else measured.picks  # a new search may have found little else
    left_out = [pick for pick in measured.picks if pick.seq in review.left_out_seqs] * (kept is not measured.picks)
    review = review.changed(machine_kind=measured.kind, machine_reason=measured.reason, left_out_picks=left_out)
    kind = review.kind or measured.kind
    reason = measured.reason if kind == measured.kind else None if kind == "meteor" else "a review says so"
    return with_shower(measured.changed(kind=kind, reason=reason, picks=kept, review=review))


def newest_copies(copies: Iterable[tuple[_Origin, Event]]) -> list[tuple[set[_Origin], Event]]:
    """Each event once, with all the origins that have it: as last measured or corrected, under its newest review."""
    return [
        (set(group), under_newest_review(max(group.values(), key=_measured_order), group.values()))
        for group in grouped_copies(copies)
    ]


def grouped_copies(copies: Iterable[tuple[_Origin, Event]]) -> list[dict[_Origin, Event]]:
    """The copies of each event, by their origins."""
    groups: list[list[tuple[_Origin, Event]]] = []
    near: list[list[tuple[_Origin, Event]]] = []
    for origin, event in sorted(copies, key=lambda copy: (copy[1].camera, copy[1].recorded_time)):
        near = [group for group in near if _may_meet(group[-1][1], event)]
        strangers = (group for group in near if all(origin != other for other, _ in group))
        if group := next((group for group in strangers if _are_copies(group[0][1], event)), None):
            group.append((origin, event))
        else:
            groups.append([(origin, event)])
            near.append(groups[-1])
    if differing := sum(_differ([event for _, event in group]) for group in groups):
        tell(
            f"warning: the folders give different sites or clock offsets for {counted(differing, 'event')}. "
            "The copies that were measured or corrected last are used."
        )
    return [dict(group) for group in groups]


def under_newest_review(event: Event, copies: Iterable[Event]) -> Event:
    """An undoing counts as a review."""
    review = max(copies, key=lambda copy: copy.reviewed_time or 0).review
    return event if review is event.review else reviewed(unreviewed(event), review)


def _measured_order(event: Event) -> tuple[float, int]:
    return event.stored_time or 0, event.revision


def _differ(copies: Sequence[Event]) -> bool:
    places = {(site.latitude_deg, site.longitude_deg, site.height_m) for each in copies if (site := each.site)}
    return len(places) > 1 or len({each.clock_offset_s for each in copies}) > 1


def _may_meet(earlier: Event, later: Event) -> bool:
    return earlier.camera == later.camera and later.recorded_time < earlier.end_time - earlier.clock_offset_s + _NEAR_S


def _are_copies(one: Event, other: Event) -> bool:
    picks, its = one.recorded_picks, other.recorded_picks
    is_there = abs(picks[0].x - its[0].x) + abs(picks[0].y - its[0].y) < _SAME_PLACE_PX
    return (one.id == other.id and is_there) or same_meteor(picks, its, _USUAL)
