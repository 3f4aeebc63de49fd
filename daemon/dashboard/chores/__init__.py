"""An owner's chores: review, looking back, aiming and masking. Each has its page and its part of the API."""

__all__: list[str] = []
