"""The matched filter, spots and the follower. They measure, and do not judge."""

__all__: list[str] = []
