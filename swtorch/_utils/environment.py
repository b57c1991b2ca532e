"""Keep the libraries that a fit imports from changing the caller's environment."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

# Set on import by scikit-learn, Lightning and torch's compiler, which the optimizers load; the first by a Trainer.
_VARIABLES = (
    "CUDA_DEVICE_ORDER",
    "KMP_DUPLICATE_LIB_OK",
    "KMP_INIT_AT_FORK",
    "PYTORCH_NVML_BASED_CUDA_CHECK",
    "USE_LIBUV",
    "TORCHINDUCTOR_CACHE_DIR",
)


@contextmanager
def same_environment() -> Iterator[None]:
    before = {name: os.environ.get(name) for name in _VARIABLES}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
