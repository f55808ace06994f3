"""The scripts of docs/how-to/own-scripts.md, before and after their diffs. The tests and the benchmark run these."""

import re
from pathlib import Path

PAGE = (Path(__file__).parent.parent / "docs" / "how-to" / "own-scripts.md").read_text(encoding="utf-8")
PREAMBLE = re.findall(r"^```python\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)[0]
# Each diff, by the heading above it.
DIFFS = dict(re.findall(r"^#+ ([^\n]+)\n(?:(?!^#).)*?^```diff\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL))


def run(style: str, *, robust: bool, **data: object) -> dict:
    """The variables that a script leaves. `data` replace those of the preamble."""
    lines = [line[2:] for line in DIFFS[style].splitlines() if not line.startswith("-" if robust else "+")]
    variables: dict = {}
    exec(PREAMBLE, variables)
    variables.update(data)
    exec(compile("\n".join(lines), style, "exec"), variables)
    return variables
