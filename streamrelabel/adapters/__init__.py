"""One third-party sampler a file. Each has one public function, `stream`: see docs/samplers.md."""

__all__: list[str] = []
