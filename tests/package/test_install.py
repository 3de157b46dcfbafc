"""The Debian package: made of the existing build, and installed in a throwaway copy of /."""

import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from harness.node import BUILD, ROOT
from unprivileged import as_nobody, needs_real_root

# Writes go to memory, and the checkout is hidden. All of it ends with the mount namespace.
THROWAWAY_ROOT = """
mount -t tmpfs tmpfs "$1"; cd "$1"; mkdir upper work root
mount -t overlay overlay -o lowerdir=/,upperdir=upper,workdir=work root
mount --rbind /dev root/dev; mount --rbind /sys root/sys; mount -t proc proc root/proc
mount -t tmpfs tmpfs root/run; mount -t tmpfs tmpfs root/tmp; cp "$2" root/tmp/imsedge.deb
[ ! -d "root$3" ] || mount -t tmpfs tmpfs "root$3"
cd root; pivot_root . mnt; umount -l /mnt; cd /tmp
[ "$(stat -f -c %T /)" = overlayfs ]
"""


def shell(script, *arguments, within=()):
    result = subprocess.run(
        [*within, "bash", "-exc", script, "-", *arguments], capture_output=True, text=True,
        timeout=120, env={"PATH": "/usr/sbin:/usr/bin:/sbin:/bin"}, cwd="/")
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """One for all of pytest's workers."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    shell('[ -f "$2"/*.deb ] || "$1" "$3" "$2"', ROOT / "config/packaging/make-package", shared,
          BUILD, within=["flock", shared])
    return next(shared.glob("*.deb"))


@pytest.fixture
def unpacked(package, tmp_path):
    shell('dpkg-deb --extract "$1" "$2"', package, tmp_path / "root")
    return tmp_path / "root"


def commands_under(heading):
    page = (ROOT / "docs/install.md").read_text()
    return re.search(f"## {heading}\n.*?```sh\n(.*?)```", page, re.S)[1]


def test_unpacked_package_leads_to_a_call(unpacked):
    ladder = shell('mount -t tmpfs tmpfs "$2"; "$1"/usr/bin/imsedge-demo --seconds 0', unpacked,
                   ROOT, within=["unshare", "--mount"])
    assert re.search(r"\|<=+ INVITE =+\|", ladder) and "BYE" in ladder


def test_package_holds_every_example_and_page_and_no_path_of_the_checkout(unpacked):
    examples = {path.name for path in (ROOT / "config").iterdir()
                if path.suffix in (".yaml", ".json")}
    assert {path.name for path in (unpacked / "usr/share/imsedge/config").iterdir()} == examples
    for page in ROOT / "README.md", *ROOT.glob("docs/*.md"):
        assert (unpacked / "usr/share/doc/imsedge" / page.relative_to(ROOT)).is_file()
    for path in unpacked.rglob("*"):
        assert path.is_dir() or f"{ROOT}/".encode() not in path.read_bytes(), path


def test_package_depends_on_the_drivers_that_are_loaded_at_run_time(package):
    depends = shell('dpkg-deb --field "$1" Depends', package)
    for driver in "mempool-ring", "net-af-xdp", "net-tap":
        assert re.search(rf"librte-{driver}\d\d\b", depends)


def test_package_gives_the_licence_of_each_library_and_none_is_the_gpl(unpacked):
    text = (unpacked / "usr/share/doc/imsedge/copyright").read_text()
    licences = dict(re.findall(r"^  ([a-z][\w-]+)  +(.+?)  +", text, re.M))
    needed = re.findall(r"NEEDED +(\S+)", shell('objdump -p "$1"/usr/bin/imsedge{,-lab}', unpacked))
    owners = shell('dpkg-query --search "$@"', *(f"*/{library}" for library in set(needed)))
    native = shell("dpkg --print-architecture").strip()
    packages = re.findall(rf"^(\S+:{native}|[^:\s]+): ", owners, re.M)
    sources = set(shell("dpkg-query --show --showformat '${source:Package} ' \"$@\"",
                        *packages).split())
    assert {"dpdk", "openssl"} <= sources and sources - set(licences) == set()
    assert not [name for name in sources if re.search(r"\bA?GPL", licences[name])]
    assert "Yann Collet" in text and "Redistributions in binary form" in text


@needs_real_root
@pytest.mark.skipif("overlay" not in Path("/proc/filesystems").read_text(), reason="no overlayfs")
def test_dpkg_installs_it_and_the_manual_leads_to_a_call(package, tmp_path):
    unit = (ROOT / "config/packaging/imsedge.service.in").read_text()
    granted = re.search("^AmbientCapabilities=(.*)", unit, re.M)[1].split()
    as_service = shlex.join(as_nobody(granted)).replace("nobody", "imsedge").replace(
        "nogroup", "imsedge")
    steps = commands_under("A call through the service").replace("sudo ", "")
    before, after = steps.replace("imsedge ctl", "imsedge ctl --config $file").split(
        "systemctl start imsedge")
    script = f"""
        rm -f /etc/dpkg/dpkg.cfg.d/*  # images for containers leave out the manual
        file=/etc/imsedge/imsedge.yaml
        dpkg --no-triggers --install imsedge.deb
        [ "$(stat -c '%U %a' /var/lib/imsedge)" = 'imsedge 700' ]
        [ -z "$(find /etc/systemd -name imsedge.service)" ]
        [ -z "$(systemd-analyze verify imsedge.service 2>&1 | grep imsedge)" ]
        setpriv --reuid nobody --regid nogroup --clear-groups imsedge-demo --seconds 0

        {before}
        {as_service} imsedge run --config $file >log 2>&1 &
        until grep -q ready log; do kill -0 $!; sleep 0.05; done
        {after}
        kill $!
        wait $!

        echo '# mine' >>$file
        dpkg --no-triggers --install imsedge.deb
        grep -q mine $file
        dpkg --no-triggers --purge imsedge
        [ ! -e /etc/imsedge -a ! -e /usr/share/imsedge ]
        [ -f /var/lib/imsedge/token.key ]
        """
    output = shell(THROWAWAY_ROOT + script, tmp_path, package, ROOT,
                   within=["unshare", "--mount", "--net", "--pid", "--fork", "--kill-child"])
    assert len(re.findall(r"\|<=+ INVITE =+\|", output)) == 2
    assert re.search("^calls_answered +[1-9]", output, re.M)
