"""Our reg-event subscription and our health checks, against Kamailio's presence server."""

import shutil
from pathlib import Path

from harness.node import start_until_ready
from rig import eventually
from sip import request


def test_kamailio_keeps_our_subscription_and_deregisters_the_phone(rig):
    rig.start(interfaces={"access": {"authentication": ["giba"]}},
              sip={"health_checks": {"interval": "200ms"}}).core.close()
    tables = shutil.copytree("/usr/share/kamailio/dbtext/kamailio", rig.directory / "tables")
    start_until_ready(rig.outside, [
        "kamailio", "-DD", "-E", "-Y", rig.directory, "-A", f'DATABASE="text://{tables}"',
        "-f", Path(__file__).parent / "notifier.cfg"], rig.directory / "kamailio.log")
    rig.restart()  # a check that came before its hop was listening would stay unanswered
    phone = rig.plain_phone()
    phone.send(phone.bare_register({"Supported": "path"}))
    phone.expect(200)
    eventually(lambda: rig.counter("subscribes_sent") >= 3 <= rig.counter("notifies_accepted"))
    assert rig.registrations()[0]["subscription"] == "active"
    eventually(lambda: rig.node.report("hops")["hops"][0]["state"] == "up")

    operator, user = rig.peer("core"), f"sip:{phone.imsi}@ims.example.org"
    operator.pcscf = "198.18.2.2"
    operator.send(request("MESSAGE", user, operator.name,
                          {"From": "<sip:operator@b>;tag=1", "To": f"<{user}>"}))
    operator.expect(200)
    rig.reaches(registrations=0)
    assert rig.counter("registrations_revoked") == 1
    assert not {"bad_reginfo", "not_reginfo", "bad_event"} & set(rig.node.causes())
