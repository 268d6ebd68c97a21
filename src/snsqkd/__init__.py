"""Event-level Monte Carlo simulation of sending-or-not-sending twin-field QKD with unstable sources.

`__init__.pyi` lists the public names, and the figures are in `snsqkd.plots`. Each is loaded on first use, so that the
command line can answer without importing Numba.
"""

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name != "plots"]  # `import *` should not load Matplotlib


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("snsqkd")
    return _load(name)
