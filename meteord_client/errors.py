"""Problems that the user can mend."""


class UserError(Exception):
    """Its text is one line: the file or setting, the cause, and what to do."""


def cause(error: BaseException) -> str:
    """The reason alone, without the number and the file name that an OSError prints."""
    return str(getattr(error, "strerror", None) or error).rstrip(".")
