"""Prints what pyproject.toml requires, with the extras named, for `pip install -r`. --lowest pins each to its bound."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [project["optional-dependencies"][name] for name in sys.argv[1:] if name != "--lowest"]
for requirements in (project["dependencies"], *extras):
    for requirement in requirements:
        print(requirement.replace(">=", "==") if "--lowest" in sys.argv else requirement)
