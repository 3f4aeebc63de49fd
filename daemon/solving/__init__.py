"""Between `orbits` and the user: observations from files and events, and solutions as text, tables and plots."""

__all__: list[str] = []
