"""One module for each command. Heavy imports wait inside the commands, so that the light ones start fast."""

__all__: list[str] = []
