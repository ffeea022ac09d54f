"""Settings from a user's TOML file or mapping."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxopt_cmfl.io.decoding import read_toml
from jaxopt_cmfl.model.config import Config, build_config
from jaxopt_cmfl.model.errors import InputError, brief

ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | None


def make_config(
    *,
    preset: str | None = None,
    config: ConfigSource = None,
    objective: str | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
) -> Config:
    if not isinstance(config, str | os.PathLike | Mapping | None):
        raise InputError(f"config: expected a TOML file or a mapping, got {brief(config)}")
    arguments = {"preset": preset, "objective": objective, "seed": seed, "time_limit": time_limit}
    if isinstance(config, Mapping):
        return build_config(config, "config", arguments)
    return build_config(read_toml(Path(config)) if config else {}, config, arguments)
