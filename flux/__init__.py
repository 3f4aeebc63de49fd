"""From one camera's meteors and its measured completeness to showers and their flux. See docs/flux.md."""

__all__: list[str] = []
