"""Print pyproject.toml's requirements, each pinned to the lowest version that it allows."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
for requirement in project["project"]["dependencies"]:
    wanted, separator, marker = requirement.partition(";")
    if not (floor := re.match(r"([\w.\[\],-]+)\s*>=\s*([\w.]+)", wanted)):
        sys.exit(f"{requirement!r} in pyproject.toml has no floor; give it one with >=")
    print(f"{floor[1]}=={floor[2]}{separator}{marker}")
