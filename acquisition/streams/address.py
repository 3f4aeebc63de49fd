"""The address of a stream, which may hold a password anywhere after its scheme."""

import re
from urllib.parse import quote

SCHEMES = ("rtsp", "rtsps", "rtmp", "udp", "tcp", "http", "https")
RARE_SCHEMES = ("srt",)  # that only a PyAV built from source may have
_HOST = r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\])?(?::\d{1,5})?"
_KEPT = "%:!$&'()*+,;="  # a login may have been escaped already


def is_device(source: str) -> bool:
    return source.startswith("/dev/")


def checked_source(source: str) -> str:
    """Raises ValueError, whose text does not repeat the address."""
    source = source.strip()
    scheme, has_scheme, rest = source.partition("://")
    is_known = scheme.lower() in SCHEMES or (scheme.lower() in RARE_SCHEMES and _ffmpeg_has(scheme.lower()))
    if not (is_device(source) or (has_scheme and is_known and rest)) or not source.isprintable():
        raise ValueError(
            f"should be a device such as /dev/video0, or an address that begins with {'://, '.join(SCHEMES)}://"
        )
    return source if is_device(source) else f"{scheme.lower()}://{rest}"


def escaped(source: str) -> str:
    """With a login as it was typed made fit for FFmpeg, which ends the host's name at the first #, ? or /.

    An @ may also stand in a path or a query, so the login ends at one only if a host follows it.
    """
    scheme, _, rest = source.partition("://")
    before_path = re.match(rf"([^:/?#]*:[^/]*)@(?={_HOST}(?:[/?]|$))", rest)
    typed = before_path or re.match(rf"([^:/?#@]*:[^=&@]*)@(?=[^/]*[.:])(?={_HOST}(?:[/?]|$))", rest)
    return f"{scheme}://{quote(typed[1], safe=_KEPT)}{rest[typed.end(1) :]}" if typed else source


def _ffmpeg_has(scheme: str) -> bool:
    """One that it has is refused as not allowed, so nothing is sent."""
    import av

    try:
        av.open(f"{scheme}://", options={"protocol_whitelist": "none"}).close()
    except av.FFmpegError as error:
        return not isinstance(error, av.error.ProtocolNotFoundError)
    return True


def without_secrets(source: str) -> str:
    """Only the scheme, host and port. Many cameras take their password in the path or the query."""
    scheme, has_scheme, rest = source.partition("://")
    if not has_scheme:
        return source if is_device(source) else "..."
    authority = re.split(r"[/?#]", rest, maxsplit=1)[0]
    host = authority.rpartition("@")[2]
    # With an @ further on, a slash may be part of the password, and then nothing tells where the host is.
    is_sure = "@" not in rest[len(authority) :] and re.fullmatch(_HOST, host)
    return f"{scheme}://{host}" if is_sure else f"{scheme}://..."
