"""Lowering for a GPU, without one."""

import re

import jax


def for_cuda(kernel, *arguments):
    return jax.jit(kernel).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()


def host_calls(text):
    """What a lowered program would leave the device for."""
    calls = set(re.findall(r"custom_call @(\w+)", text))
    return [call for call in calls if re.search("callback|lapack|cpu", call)]


def rough_products(text):
    """The matrix products that an NVIDIA card would take in TF32, if they were of float32."""
    return [line for line in text.splitlines() if "dot_general" in line and "HIGHEST" not in line]
