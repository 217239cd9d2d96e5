"""What a run records of itself, so that exported weights can be traced."""

import os
import subprocess
from importlib import metadata
from pathlib import Path
from typing import Any

_TRAINER_KEYS = (
    *("max_steps", "max_epochs", "precision", "devices", "num_nodes"),
    *("accumulate_grad_batches", "callbacks"),
)
_PACKAGES = (
    "jicd",
    "torch",
    "torchvision",
    "lightning",
    "compressai",
    "pytorch-optimizer",
    "numpy",
)


def describe_run(config: dict[str, Any]) -> dict[str, Any]:
    """The settings that decide the result, the commit, and the versions of the main packages."""
    kept = {key: config[key] for key in ("seed_everything", "model", "data")}
    kept["trainer"] = {key: config["trainer"].get(key) for key in _TRAINER_KEYS}
    versions = {name: metadata.version(name) for name in _PACKAGES}
    return {"config": _without_folders(kept), "commit": _commit(), "versions": versions}


def _without_folders(value: Any) -> Any:
    """Paths keep only their last part: the rest speaks of one machine and its user."""
    if isinstance(value, dict):
        return {key: _without_folders(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_folders(item) for item in value]
    if isinstance(value, str) and (os.path.isabs(value) or os.path.exists(value)):
        return Path(value).name
    return value


def _commit() -> str | None:
    """The commit of this code, if it runs from its checkout."""
    checkout = Path(__file__).parents[2]
    if not (checkout / ".git").exists():
        return None
    command = ["git", "describe", "--always", "--dirty", "--abbrev=12", "--exclude=*"]
    try:
        described = subprocess.run(
            command, cwd=checkout, capture_output=True, text=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    return described.stdout.strip()
