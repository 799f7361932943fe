"""Software reliability growth in JAX.

The public names are listed in ``__init__.pyi``. Each is imported on first use, so that
``jaxrel --help`` does not wait for JAX.
"""

import lazy_loader as _lazy

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
