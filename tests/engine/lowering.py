"""Lowering for a GPU, without one."""

import contextlib
import re

import jax
import pytest


@contextlib.contextmanager
def as_on_a_gpu():
    """Kernels choose their chunks and factorisations by the back end while they are traced."""
    jax.clear_caches()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax, "default_backend", lambda: "gpu")
        yield
    jax.clear_caches()


def host_calls(kernel, *arguments):
    """What the kernel, lowered for CUDA, would leave the device for."""
    text = jax.jit(kernel).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    calls = set(re.findall(r"custom_call @(\w+)", text))
    return [call for call in calls if re.search("callback|lapack|cpu", call)]
