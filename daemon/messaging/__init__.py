"""ZeroMQ sockets, and the messages that cross them."""

__all__: list[str] = []
