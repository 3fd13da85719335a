"""How soon the command answers."""

import subprocess
import sys
from functools import partial

from timing import median_seconds, verdict

if __name__ == "__main__":
    commands = {"help": ["-m", "drsim", "--help"], "pandas": ["-c", "import pandas"]}
    seconds = median_seconds(
        {
            name: partial(subprocess.run, [sys.executable, *given], check=True, capture_output=True)
            for name, given in commands.items()
        }
    )
    ratio = seconds["help"] / seconds["pandas"]
    sys.exit(not verdict("drsim --help over import pandas", ratio, at_most=3))
