"""What a verb would send to an accelerator, recorded on a machine that has none."""

import contextlib

import jax
import numpy as np
import pytest

from jaxtremes.numerics import devices, platforms
from jaxtremes.numerics.arrays import is_traced
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.tracing import is_tracing


@contextlib.contextmanager
def calls_as_on(platform):
    """A list that gains the name, jitted function and arguments of each compiled call.

    Batches are sized for the platform, but the kernels run in the form that suits a CPU.
    """
    calls, call, sharded = [], Program.__call__, devices.sharded

    def recorded_call(program, *args):
        if is_tracing() or is_traced(args):
            return call(program, *args)
        calls.append((program.__name__, program.jitted, args))
        with platforms.assuming("cpu"):
            return call(program, *args)

    def recorded_rows(kernel, mesh, _):
        def run(rows):
            calls.append(("rows of a grid", jax.jit(platforms.full_precision(kernel)), (rows,)))
            return sharded(kernel, mesh, "cpu")(rows)

        return run

    with pytest.MonkeyPatch.context() as patch, platforms.assuming(platform):
        patch.setattr(Program, "__call__", recorded_call)
        patch.setattr(Program, "on_host", lambda *args: jax.device_get(recorded_call(*args)))
        patch.setattr(Program, "prepare", lambda *_: None)
        patch.setattr(devices, "sharded", recorded_rows)
        yield calls


def is_array(leaf):
    return isinstance(leaf, np.ndarray | jax.Array)
