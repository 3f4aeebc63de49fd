"""Plots and images, for pages, reports and files."""

__all__: list[str] = []
