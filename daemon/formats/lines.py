"""Messages as lines for people."""

import math

from daemon.base.wording import exact_moment
from daemon.errors import printable
from daemon.records import Alert, Event, Orbit, Outburst, Record, Retract, TrackNews


def readable_line(record: Record) -> str:
    """For an alert, an event, an orbit, an outburst or a retraction."""
    if isinstance(record, Retract):
        return printable(f"{'':27}  retract {record.id}  {record.reason}")
    if isinstance(record, Orbit):
        return printable(_orbit_line(record))
    if isinstance(record, Outburst):
        what = record.shower or f"new radiant {record.ra_deg:.1f} {record.dec_deg:+.1f}, {record.v_g_km_s:.0f} km/s"
        counts = f"{record.meteors} meteors where {record.expected:.1f} are usual"
        return printable(f"{exact_moment(record.time)}  outburst  {what}  {counts}")
    if isinstance(record, TrackNews):
        return printable(_track_line(record))
    assert isinstance(record, Alert | Event)
    first, last, kind = record.picks[0], record.picks[-1], record.kind if isinstance(record, Event) else "alert"
    path = f"({first.x:3.0f}, {first.y:3.0f}) to ({last.x:3.0f}, {last.y:3.0f})"
    line = f"{exact_moment(first.time)}  {kind:7} {record.id}  {path}  {len(record.picks):3} frames"
    if isinstance(record, Event):
        line += "" if record.speed_px_per_frame is None else f"  {record.speed_px_per_frame:4.1f} px/frame"
        line += "" if record.mle_db is None else f"  {record.mle_db:4.1f} dB"
        line += f"  {record.detector}" + (f"  {record.shower}" if record.shower else "")
        line += f"  cued by {record.cued_by}" if record.cued_by else ""
        if review := record.review:
            line += "  reviewed" + f"; the machine says {review.machine_kind}" * (review.machine_kind != record.kind)
            line += f"; left out: {','.join(map(str, review.left_out_seqs))}" * bool(review.left_out_seqs)
    return printable(line)


def _track_line(track: TrackNews) -> str:
    last = track.picks[-1]
    line = f"{exact_moment(last.time)}  track   {track.id}  ({last.x:3.0f}, {last.y:3.0f})"
    line += "" if last.ra is None else f"  RA {last.ra:.2f} Dec {last.dec:+.2f}"
    return line + (
        "" if last.mag is None else f"  mag {last.mag:.1f}" + " or brighter" * bool(last.saturation_loss_mag)
    )


def _orbit_line(orbit: Orbit) -> str:
    figures = (
        "{v_init_km_s:4.1f} km/s  {begin_height_km:3.0f} to {end_height_km:3.0f} km  "
        "radiant {ra_g:5.1f} {dec_g:+5.1f}  q {q_au:.2f} au  e {e:.2f}  i {i_deg:5.1f}"
    ).format_map({name: math.nan if value is None else value for name, value in orbit})
    cameras = "+".join(seen.camera for seen in orbit.observations)
    notes = [orbit.shower or "sporadic", *(flag.replace("_", " ") for flag in orbit.flags)]
    notes += [f"revision {orbit.revision}"] if orbit.revision > 1 else []
    return f"{exact_moment(orbit.time)}  orbit  {cameras}  {figures}  {', '.join(notes)}"
