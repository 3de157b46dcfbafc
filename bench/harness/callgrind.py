"""Runs a program under callgrind, and reads what each of its threads has executed."""

import subprocess
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class ThreadProfile:
    """Both are by function. Instructions are its own, without those of its callees. Functions
    that have no symbol count together, under the name of their library."""

    instructions: Counter[str] = field(default_factory=Counter)
    times_called: Counter[str] = field(default_factory=Counter)


@dataclass
class Period:
    """From one dump to the next. The main thread is number 1."""

    seconds: float
    files: dict[int, Path]  # by thread

    def profile(self, thread: int) -> ThreadProfile:
        return read_profile(self.files[thread]) if thread in self.files else ThreadProfile()


def function_name(line: str) -> str:
    """Without a symbol's version, or the marks of recursion and of the compiler's clones."""
    name = line.partition("=")[2]
    for mark in "'@.":
        name = name.partition(mark)[0]
    return name


def read_profile(path: Path) -> ThreadProfile:
    """The file has no compressed names. See "Callgrind Format Specification" in its manual."""
    profile = ThreadProfile()
    library = function = callee = ""
    lines = iter(path.read_text().splitlines())
    for line in lines:
        if line.startswith("ob="):
            library = Path(line.removeprefix("ob=")).name.partition(".")[0]
        elif line.startswith("fn="):
            function = library if line.startswith("fn=0x") else function_name(line)
        elif line.startswith("cfn="):
            callee = function_name(line)
        elif line.startswith("calls="):
            profile.times_called[callee] += int(line.removeprefix("calls=").split()[0])
            next(lines)  # the callee's cost
        elif line[:1].isdigit():
            profile.instructions[function] += sum(map(int, line.split()[1:]))
    return profile


class Callgrind:
    """For one process, whose profiles go to `directory`. It counts nothing until `start`."""

    def __init__(self, directory: Path):
        self._directory = directory
        self._pipes = f"--vgdb-prefix={directory}/vgdb"
        self._dumps = 0
        self._since = 0.0
        self.launcher = [
            "valgrind", "--quiet", "--tool=callgrind", "--instr-atstart=no", "--fair-sched=yes",
            "--separate-threads=yes", "--compress-strings=no", "--compress-pos=no", self._pipes,
            f"--callgrind-out-file={directory}/callgrind.out"]

    def _tell(self, *command: str) -> None:
        # The workers poll, so valgrind soon sees a command, and vgdb need not interrupt it.
        result = subprocess.run(["vgdb", self._pipes, "--max-invoke-ms=0", *command],
                                capture_output=True, text=True, timeout=120)
        if result.returncode:
            raise RuntimeError(f"vgdb {' '.join(command)}: {result.stderr}")

    def start(self) -> None:
        self._tell("instrumentation", "on")
        self._since = time.monotonic()

    def dump(self) -> Period:
        """What was executed since the last dump."""
        self._tell("dump")
        self._dumps += 1
        start, self._since = self._since, time.monotonic()
        files = self._directory.glob(f"callgrind.out.{self._dumps}-*")
        return Period(self._since - start,
                      {int(file.name.rpartition("-")[2]): file for file in files})
