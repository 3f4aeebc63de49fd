"""How kernels are compiled, cached, vectorised and shared between threads."""

__all__: list[str] = []
