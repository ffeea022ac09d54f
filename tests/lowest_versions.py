"""Print each requirement's lowest allowed version, as constraints for pip."""

import tomllib
from itertools import chain
from pathlib import Path

from packaging.requirements import Requirement


def lowest_versions():
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())[
        "project"
    ]
    listed = chain(project["dependencies"], *project["optional-dependencies"].values())
    return {
        requirement.name: limit.version
        for requirement in map(Requirement, listed)
        for limit in requirement.specifier
        if limit.operator == ">="
    }


if __name__ == "__main__":
    print("\n".join(f"{name}=={version}" for name, version in lowest_versions().items()))
