"""The manual, the man pages and the completions keep up with the programs."""

import re
import shlex
import subprocess

import pytest

from config_files import schema
from harness.node import IMSEDGE, LAB, ROOT

PACKAGING = ROOT / "config/packaging"


def output(*command):
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def words(text):
    return set(re.findall(r"[\w-]+", text))


def names_in_help(program):
    """Options; commands; and verbs, which start an indented line or follow a bar."""
    text = output(program, "--help")
    names = re.findall(r"--[a-z][\w-]*", text)
    for commands in re.findall(rf"^(?:usage:)? +{program.name} ([a-z|]+)", text, re.M):
        names += commands.split("|")
    names += re.findall(r"(?:^ {1,8}| \| )(?!imsedge)([a-z][a-z-]*)(?= [A-Z[|]|  |$)", text, re.M)
    return set(names)


def completions(*line):
    function = "_" + line[0].replace("-", "_")
    return set(output("bash", "-c", f"""source {PACKAGING}/completion.bash
        COMP_WORDS=({shlex.join(line)}) COMP_CWORD={len(line) - 1}
        {function}; echo "${{COMPREPLY[@]}}" """).split())


def man_page(name):
    return output("groff", "-man", "-ww", "-Tascii", "-P-cbou", "-rHY=0", "-rLL=500n",
                  ROOT / "docs/man" / name)


@pytest.mark.parametrize("program", [IMSEDGE, LAB], ids=lambda path: path.name)
def test_man_page_and_completion_name_all_that_help_does(program):
    names = names_in_help(program)
    assert len(names) > 7
    assert names - words(man_page(f"{program.name}.1")) == set()
    offered, lines = set(), [[program.name]]
    for line in lines:
        found = completions(*line, "") | completions(*line, "-")
        lines += [[*line, word] for word in found if word[0] != "-" and len(line) < 3]
        offered |= found
    assert names - offered == set()


def test_zsh_completion_parses_and_names_all_that_help_does():
    output("zsh", "-n", PACKAGING / "completion.zsh")
    assert names_in_help(IMSEDGE) - words((PACKAGING / "completion.zsh").read_text()) == set()


def test_completion_follows_the_command_and_skips_the_values_of_options():
    assert completions("imsedge", "c") == {"check", "causes", "ctl"}
    assert completions("imsedge", "ctl", "--config", "calls", "dr") == {"drain"}
    assert completions("imsedge", "ctl", "trace", "+1555", "--p") == {"--pcapng"}
    assert completions("imsedge", "ctl", "calls", "--limit", "") == set()


def test_man_page_of_the_demo_names_its_options():
    options = re.findall(r"--\w+", output("/usr/bin/python3", ROOT / "bench/demo.py", "--help"))
    assert set(options) <= words(man_page("imsedge-demo.1"))


def test_man_page_of_the_configuration_names_every_section():
    sections = {path for path in schema() if "." not in path}
    assert "pcscf" in sections and sections <= words(man_page("imsedge.yaml.5"))


def test_every_configuration_key_is_in_the_manual():
    keys = {path.split(".")[-1] for path in schema()}
    manual = "".join(path.read_text() for path in ROOT.glob("docs/*.md"))
    named = " ".join(re.findall(r"```.*?```|`[^`]+`|^## [a-z]+$", manual, re.S | re.M))
    assert len(keys) > 150
    assert keys - words(named) == set()


def test_manual_gives_each_default_in_a_row_with_its_key():
    rows = [line.replace("`", "").split("|") for path in ROOT.glob("docs/*.md")
            for line in path.read_text().splitlines() if line.startswith("|")]
    defaults = {path: key["default"] for path, key in schema().items()
                if key["default"] and key["type"] != "text"}

    def is_given(name, default):
        value = rf"(?<![\w.]){re.escape(default)}(?!\w)"
        return any(name in words(row[1]) and re.search(value, re.sub(r"(\d),(\d)", r"\1\2", row[2]))
                   for row in rows if len(row) > 3)

    assert len(defaults) > 80
    assert {path: default for path, default in defaults.items()
            if not is_given(path.split(".")[-1], default)} == {}


def test_links_between_pages_lead_somewhere():
    for page in ROOT / "README.md", *ROOT.glob("docs/*.md"):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


@pytest.mark.parametrize("path", [PACKAGING / "imsedge.yaml", ROOT / "config/open5gs.yaml"],
                         ids=lambda path: path.name)
def test_ready_configuration_draws_no_warning_and_suits_the_service(path):
    output(IMSEDGE, "check", "--config", path)
    assert "state_dir: /var/lib/imsedge" in path.read_text()
