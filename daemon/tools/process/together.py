"""`process --together`: once each camera is searched, has each look for what only other sites have found."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress

from daemon.base.progress import counted_progress
from daemon.base.stopping import StopRequest
from daemon.base.wording import counted
from daemon.config.settings import Settings
from daemon.errors import tell
from daemon.pipeline.keeping import keep, shared_tracks, write_note
from daemon.pipeline.lookout import KNOWN_MARGIN_S, unanswered
from daemon.pipeline.matchmaker import NEAR_S, Matchmaker, Orders
from daemon.records import Event, StationSite
from daemon.records.cues import KeepOrder, Look, SiteCue
from daemon.storage.calibrations import calibration_folder
from daemon.tools.process.cores import Outcomes
from daemon.tools.process.parts import Part, StreamJob
from daemon.tools.process.results import Results, source_of, span_of

Search = Callable[[Sequence[Part], Callable[[int], None]], Outcomes]

_BLOCK_S = 2 * NEAR_S  # is decided at once, which bounds the memory
_PART_CUES = 100


def search_together(
    jobs: Sequence[StreamJob], results: Results, settings: Settings, search: Search, stop: StopRequest
) -> None:
    together = _Together(jobs, results, settings)
    if not together.has_partners:
        tell(
            "warning: --together needs cameras at two known sites, 1 to 600 km apart. Give each camera's [site] in "
            "[cameras.NAME.site] of --config."
        )
        return
    for line in together.left_out:
        tell(f"warning: {line}")
    spans = sorted(span_of(job) for job in jobs)
    begin_time = -math.inf
    for first_time, last_time in spans:
        begin_time = max(begin_time, first_time)
        while begin_time < last_time and not stop.requested():
            together.search(begin_time, begin_time + _BLOCK_S, search, stop)
            begin_time += _BLOCK_S
    if not stop.requested():
        together.tell_summary()


class _Together:
    def __init__(self, jobs: Sequence[StreamJob], results: Results, settings: Settings) -> None:
        self._results, self._catalogue = results, results.outputs.catalogue
        self._matchmaker = Matchmaker(settings.together.false_per_hour, settings.orbits.window_s)
        self._jobs: dict[str, list[StreamJob]] = defaultdict(list)
        self._tally: Counter[str] = Counter()
        self._unseen: Counter[tuple[str, str | None]] = Counter()  # by camera and reason
        self._times: dict[str, float] = {}  # of the tracks in hand, on the clock of the camera that holds them
        for job in jobs:
            if site := job.settings.site.of(camera := job.stream[0].camera):
                self._matchmaker.add_camera(str(camera), StationSite.of(site))
                self._jobs[str(camera)].append(job)
        self.has_partners = any(map(self._matchmaker.partners_of, self._jobs))
        self.left_out = [
            f"camera {camera} is searched alone, since no other site lies 1 to 600 km from it. Check its [site]."
            if camera in self._jobs
            else f"camera {camera} is searched alone, since its site is not known. Give it in --config."
            for camera in sorted({str(job.stream[0].camera) for job in jobs})
            if not (camera in self._jobs and self._matchmaker.partners_of(camera))
        ]

    def search(self, begin_time: float, end_time: float, search: Search, stop: StopRequest) -> None:
        matchmaker, looks = self._matchmaker, list[Look]()
        matchmaker.forget_before(begin_time - 2 * NEAR_S)
        parts = list(self._parts(self._cues(begin_time, end_time), looks))
        for *_, line in matchmaker.news_of_clocks():
            tell(line)
        cues = sum(part.frames for part in parts)
        with counted_progress(cues, "cues") as progress, closing(search(parts, progress)) as outcomes:
            for _, outcome in outcomes:
                self._results.enter_beside_events(outcome)
                self._times |= {event.id: event.picks[1].time for event in outcome.held}
                looks += outcome.looks
        if stop.requested():  # the rate of false pairs rests on all the looks
            return
        for look in looks:
            matchmaker.enter(look)
        for look in sorted(looks, key=matchmaker.false_per_hour):
            self._tally["looks"] += look.score is not None
            self._unseen[look.note.camera, look.note.reason] += look.score is None
            self._tally["pairs"] += self._follow(matchmaker.orders(look))
        for look in (look for look in looks if look.found_id):
            self._results.held.drop(look.found_id or "")

    def tell_summary(self) -> None:
        tally = self._tally
        if not any(self._matchmaker.clocks()) and tally["looks"]:
            tell("too few meteors were found at two sites alone to learn the clocks from, so they are taken as right.")
        for (camera, reason), count in sorted((+self._unseen).items()):
            tell(f"{camera} could not look for {counted(count, 'track')}: {reason}.")
        tell(
            f"looked for {counted(tally['looks'], 'track')} of other sites, and found {tally['pairs']:,}. "
            "An unpaired event's `looks` say how deep."
        )

    def _events(self, camera: str, begin_time: float, end_time: float) -> list[Event]:
        return self._catalogue.events_during(camera, begin_time, end_time, self._catalogue.last_number())

    def _cues(self, begin_time: float, end_time: float) -> dict[str, list[SiteCue]]:
        """By the camera that is to look."""
        matchmaker, cues, self._times = self._matchmaker, defaultdict[str, list[SiteCue]](list), {}
        wide, own = (begin_time - KNOWN_MARGIN_S, end_time + KNOWN_MARGIN_S), []
        for camera in self._jobs:
            for track in shared_tracks(self._events(camera, *wide), self._results.held.between(camera, *wide)):
                with suppress(ValueError):
                    matchmaker.add(track)
                    own += [track] * bool(
                        begin_time <= track.begin_time < end_time
                        and self._job(camera, (track.begin_time + track.end_time) / 2)
                    )
        for track in sorted(own, key=lambda track: track.begin_time):
            self._times[track.id] = (track.begin_time + track.end_time) / 2
            self._follow(matchmaker.owed_orders(track.id))
            for camera in matchmaker.partners_of(track.camera):
                cues[camera] += filter(None, [matchmaker.cue_for(track.id, camera)])
        return cues

    def _job(self, camera: str, time: float) -> StreamJob | None:
        holding = (job for job in self._jobs[camera] if span_of(job)[0] <= time <= span_of(job)[1])
        return max(holding, key=lambda job: span_of(job)[1] - span_of(job)[0], default=None)

    def _parts(self, cues: dict[str, list[SiteCue]], looks: list[Look]) -> Iterator[Part]:
        """Cues of times that were not recorded are answered in `looks` at once."""
        calibrations = calibration_folder(self._catalogue.folder).absolute()
        for camera, its_cues in cues.items():
            by_job: dict[int, list[SiteCue]] = defaultdict(list)
            for cue in its_cues:
                if job := self._job(camera, (cue.track.begin_time + cue.track.end_time) / 2 + cue.offset_s):
                    by_job[self._jobs[camera].index(job)].append(cue)
                elif cue.track.standing == "alone":
                    looks.append(unanswered(cue, camera, "it has no frames of that time"))
            for number, own in by_job.items():
                job, count = self._jobs[camera][number], math.ceil(len(own) / _PART_CUES)
                for some in (own[len(own) * n // count : len(own) * (n + 1) // count] for n in range(count)):
                    reach_s = 2 * KNOWN_MARGIN_S + abs(some[0].offset_s)
                    first_time, last_time = some[0].track.begin_time - reach_s, some[-1].track.end_time + reach_s
                    near = [each for each in job.stream if each.first_time < last_time]
                    files = near[max(sum(each.first_time < first_time for each in near) - 1, 0) :]
                    known = self._events(camera, first_time, last_time)
                    yield Part(0, files, 0, 0, len(some), job.settings, calibrations, cues=some, known=known)

    def _follow(self, orders: Orders) -> bool:
        """Whether an event was stored."""
        stored_id, results, has_kept = None, self._results, False
        with suppress(StopIteration):
            while order := orders.send(stored_id):
                if not isinstance(order, KeepOrder):
                    write_note(order, results.held, results.outputs)
                elif job := self._job(order.camera, self._times[order.id]):
                    stored_id = keep(order, results.held, results.outputs, source_of(job), job.settings)
                    has_kept |= results.found_again(stored_id) or stored_id == order.id
        return has_kept
