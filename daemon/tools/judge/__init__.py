"""Makes the judge's training set, and fits the judge to it."""

__all__: list[str] = []
