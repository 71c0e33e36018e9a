"""Which axes and values carry the component label; packing and permuting a draw."""

__all__: list[str] = []
