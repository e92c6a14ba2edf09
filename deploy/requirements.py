"""Prints what it takes to build and run nashfleet, with any extras that are named, for pip.

With --lowest, each requirement is pinned at its lower bound.
"""

import re
import sys
import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
requirements = settings["build-system"]["requires"] + settings["project"]["dependencies"]
for extra in sys.argv[1:]:
    if extra != "--lowest":
        requirements += settings["project"]["optional-dependencies"][extra]
for requirement in requirements:
    if "--lowest" not in sys.argv:
        print(requirement)
    elif bound := re.match(r"([^<>=]+)>=([^,]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
    else:
        sys.exit(f"{requirement} has no lower bound")
