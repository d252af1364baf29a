"""Start-up time, against importing the library that a command cannot do without."""

import statistics
import subprocess
import sys
import time

from common import CYCLOBENCH


def seconds(*command):
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def main():
    for arguments, library in ((["--help"], "numpy"), (["fit", "gorla-2008"], "lmfit")):
        pairs = [
            (seconds(*CYCLOBENCH, *arguments), seconds(sys.executable, "-c", f"import {library}"))
            for _ in range(15)
        ]
        ours, floor = map(statistics.median, zip(*pairs, strict=True))
        print(f"{' '.join(arguments)}: {ours:.2f} s, {ours / floor:.2f} times import {library}")


if __name__ == "__main__":
    main()
