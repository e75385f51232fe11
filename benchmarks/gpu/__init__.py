"""`scripts/gpu`: the speed benchmarks on an accelerator, beside the CPU of the same machine."""
