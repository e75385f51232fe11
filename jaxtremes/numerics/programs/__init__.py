"""Kernels compiled for the device of their arrays, and kept between processes by `use_cache`."""
