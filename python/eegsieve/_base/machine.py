"""How much memory this process may use."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_UNKNOWN_MEMORY = 2**34  # where the system does not say


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """The memory limits of this process's control groups and of those above them, v1 and v2."""
    memberships = root / "proc/self/cgroup"
    for line in memberships.read_text().splitlines() if memberships.exists() else ():
        _, controllers, own = line.split(":", 2)
        if "memory" in controllers.split(","):
            mount, setting = f"sys/fs/cgroup/{controllers}", "memory.limit_in_bytes"
        elif not controllers:
            mount, setting = "sys/fs/cgroup", "memory.max"
        else:
            continue
        for group in (PurePosixPath(own), *PurePosixPath(own).parents):
            with suppress(OSError, ValueError):  # not mounted here, or "max"
                yield int((root / f"{mount}{group}" / setting).read_text())


def physical_memory() -> int:
    """In bytes, within the limit of a container or batch job if there is one."""
    if not hasattr(os, "sysconf"):
        return _UNKNOWN_MEMORY
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *cgroup_limits()])
