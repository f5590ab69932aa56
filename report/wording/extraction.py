"""Find the marked messages in the package's Python, templates and scripts."""

import json
import re
from functools import cache

SCRIPT_MESSAGE = re.compile(r'(?<![\w$.])_\(\s*("(?:[^"\\]|\\.)*")')


@cache
def script_messages(script: str) -> tuple[str, ...]:
    """A script marks a message as `_("...")`, in double quotes."""
    return tuple(json.loads(found) for found in SCRIPT_MESSAGE.findall(script))
