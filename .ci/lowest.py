"""Print a pin for each lowest version that pyproject.toml declares for users, for ``pip -c``."""

import re
from pathlib import Path

text = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
# The run-time dependencies and the extras `plot` and `parallel` come before the extra `test`.
for_users = text[text.index("\ndependencies = [") : text.index("\ntest = [")]
for name, version in re.findall(r'"([\w-]+)>=([\d.]+)"', for_users):
    print(f"{name}=={version}")
