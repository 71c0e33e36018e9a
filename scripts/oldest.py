"""Print the oldest version that pyproject.toml allows of each package, as requirements for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
for listed in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in listed:
        if ">=" in requirement:
            print(requirement.replace(">=", "=="))
