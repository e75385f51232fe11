"""The cache of compiled programs. Whoever can write to it can run code, so it is private."""

import os
import stat
from pathlib import Path

import jax

from jaxtremes import checks
from jaxtremes.errors import warn
from jaxtremes.store import Store

_store: Store | None = None


def use_cache(
    folder: str | os.PathLike[str] | None = None, *, megabytes: float = 1000
) -> Path | None:
    """Keep compiled programs on disk, so that later processes neither trace nor compile them.

    It also turns on JAX's own cache in the same folder, which serves the whole process.

    Args:
        folder: Where to keep them. By default it is JAXTREMES_CACHE, and else `jaxtremes` in the
            user's cache folder.
        megabytes: The size beyond which the programs that were used longest ago are deleted.

    Returns:
        The folder. None means no cache, because JAXTREMES_CACHE is empty or, with a warning,
        because others can write to the folder.

    Examples:
        >>> import jaxtremes as jx
        >>> folder = jx.use_cache()
    """
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    global _store
    most_bytes = 1e6 * checks.positive(megabytes, "megabytes")
    chosen = os.environ.get("JAXTREMES_CACHE") if folder is None else checks.path(folder)
    if chosen == "":
        return None
    try:
        folder = Path(chosen).expanduser() if chosen else _user_cache() / "jaxtremes"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder = folder.resolve()
        _require_private(folder)
    except (OSError, RuntimeError) as error:
        warn(f"Running without the compilation cache: {error}.", UserWarning)
        return None
    _store = Store(folder, most_bytes)
    _store.trim()
    jax.config.update("jax_compilation_cache_dir", str(folder))
    # By default JAX skips programs that compile in under a second, and those add up.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX decides on its cache at its first compilation, which may be past.
    reset_cache()
    return folder


def store() -> Store | None:
    """That of `use_cache`, unless JAX's cache has since been turned off or moved."""
    settings = jax.config.values
    if _store is None or not settings["jax_enable_compilation_cache"]:
        return None
    return _store if settings["jax_compilation_cache_dir"] == str(_store.folder) else None


def _user_cache() -> Path:
    base = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME", "")
    return Path(base) if os.path.isabs(base) else Path.home() / ".cache"


def _require_private(folder: Path) -> None:
    if not hasattr(os, "getuid"):
        return
    own = folder.stat()
    if own.st_uid != os.getuid() or own.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError(
            f"other users can write to {folder}; name another, as in JAXTREMES_CACHE"
        )
    for parent in folder.parents:
        mode = parent.stat().st_mode
        if mode & stat.S_IWOTH and not mode & stat.S_ISVTX:
            raise PermissionError(f"other users can replace folders in {parent}")
