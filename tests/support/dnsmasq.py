"""A DNS server on the loopback of the node's own namespace."""

from harness.node import start_until_ready


def serve(rig, *records, ttl=600):
    config = rig.directory / "dnsmasq.conf"
    config.write_text("\n".join([
        "no-resolv", "no-hosts", "bind-interfaces", "listen-address=127.0.0.1", "log-queries",
        "local=/example.org/", f"local-ttl={ttl}", *records, ""]))
    return start_until_ready(rig.edge, ["dnsmasq", "--no-daemon", f"--conf-file={config}"],
                             rig.directory / "dnsmasq.log", "started")


def reading(path, instead_of):
    """A launcher for a node that alone finds this file in the place of the machine's."""
    return ["unshare", "--mount", "sh", "-c",
            f'mount --bind {path} {instead_of} && exec "$@"', "sh"]
