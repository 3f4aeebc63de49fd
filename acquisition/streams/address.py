"""The address of a stream, which may hold a password anywhere after its scheme."""

import re

SCHEMES = ("rtsp", "rtsps", "rtmp", "srt", "udp", "tcp", "http", "https")
_HOST = r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\])?(?::\d{1,5})?"


def is_device(source: str) -> bool:
    return source.startswith("/dev/")


def checked_source(source: str) -> str:
    """Raises ValueError, whose text does not repeat the address."""
    source = source.strip()
    scheme, has_scheme, rest = source.partition("://")
    if not (is_device(source) or (has_scheme and scheme.lower() in SCHEMES and rest)) or not source.isprintable():
        raise ValueError(
            f"should be a device such as /dev/video0, or an address that begins with {'://, '.join(SCHEMES)}://"
        )
    return source if is_device(source) else f"{scheme.lower()}://{rest}"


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
