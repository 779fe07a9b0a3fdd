"""The environment in which Ray runs without calling any other host, and without touching the user's home."""

import os
import secrets
import site
import tempfile
from pathlib import Path

OFFLINE = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # Else it finds its own address by way of a public DNS server.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # Else, under `uv run`, it builds an environment for every worker.
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled:",
}
"""Ray reads these when it is imported."""

_LONGEST_BASE = 20
"""Ray puts sockets some 85 characters below its folder, and a socket's path may have 103."""


def short_temporary_folder() -> Path:
    base = tempfile.gettempdir()
    return Path(tempfile.mkdtemp(prefix="distflow", dir=base if len(base) <= _LONGEST_BASE else "/tmp"))


def private_environment(folder: Path) -> dict[str, str]:
    """For the processes of a Ray on loopback, with a token of its own and this folder as its home."""
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")  # Without it, Ray asks cloud metadata services.
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    own = {"HOME": str(folder), "RAY_TMPDIR": str(folder), "PYTHONUSERBASE": site.getuserbase()}
    return {**inherited, **OFFLINE, **own, "RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
