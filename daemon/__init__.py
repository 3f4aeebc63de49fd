"""The station: command line, configuration, processes, messages and storage. Its interface is the `meteord` command."""

__all__: list[str] = []
