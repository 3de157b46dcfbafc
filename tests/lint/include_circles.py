"""Refuses folders that include each other in a circle: include_circles.py [ROOT]

In each directory, a sub-folder stands for all that is beneath it. The loose files of a top-level
folder count as one more of its sub-folders; those of a deeper one are its own business.
"""

import re
import sys
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

TOP_LEVEL = ["include", "dataplane", "control", "bench"]
INCLUDE = re.compile(r'\s*#\s*include\s*[<"]([^">]+)[">]')


def resolve(root, source, name):
    """The file of ours that an include names, as the compiler would find it; or None."""
    for directory in source.parent, source.parts[0], *TOP_LEVEL:
        path = (root / directory / name).resolve()
        if path.is_file() and path.is_relative_to(root):
            return path.relative_to(root)
    return None


def includes(root):
    """Each include as its file, the file that it names, and the line to show for it."""
    for top in TOP_LEVEL:
        for path in sorted((root / top).rglob("*.[ch]")):
            source = path.relative_to(root)
            for number, line in enumerate(path.read_text().splitlines(), 1):
                found = INCLUDE.match(line)
                if found and (target := resolve(root, source, found[1])):
                    yield source, target, f"{source}:{number}: {line.strip()}"


def siblings(source, target):
    """The two folders side by side that hold these files; None if there are no such two."""
    depth = 0
    ours, theirs = source.parent.parts, target.parent.parts
    while depth < min(len(ours), len(theirs)) and ours[depth] == theirs[depth]:
        depth += 1
    has_loose_file = depth in (len(ours), len(theirs))
    if ours == theirs or (has_loose_file and depth > 1):
        return None
    return ["/".join(parts[:depth + 1]) + ("/" if len(parts) > depth else "/*")
            for parts in (ours, theirs)]


def circles(root):
    """Circles that share no step, each as its steps: a folder, the next, and a line that leads
    there."""
    steps = defaultdict(dict)
    for source, target, line in includes(root):
        if pair := siblings(source, target):
            steps[pair[0]].setdefault(pair[1], line)
    while True:
        try:
            TopologicalSorter(steps).prepare()
            return
        except CycleError as error:
            folders = error.args[1][::-1]
        yield [(one, other, steps[one].pop(other)) for one, other in zip(folders, folders[1:])]


def main():
    root = Path(sys.argv[1] if len(sys.argv) > 1 else ".").resolve()
    found = list(circles(root))
    for circle in found:
        print("A circle of includes: " + " -> ".join([*(step[0] for step in circle), circle[0][0]]))
        for _, _, line in circle:
            print(f"  {line}")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
