"""What each release has stored still opens. The files in stored/ are never made again: each is the
store of a node that was killed with one phone in a call, and what that phone and the core knew."""

import gzip
import json
from pathlib import Path

import pytest

from esp import SHA1_AES, SaSet
from sip import Message

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("name", [path.stem for path in sorted(STORED.glob("*.json"))])
def test_phone_subscription_and_call_of_an_earlier_release_go_on(rig, name):
    known = json.loads((STORED / f"{name}.json").read_text())
    (rig.directory / "state").mkdir()
    (rig.directory / "state/store.mdb").write_bytes(
        gzip.decompress((STORED / f"{name}.mdb.gz").read_bytes()))
    phone = rig.start().phone()
    vars(phone).update(known["phone"])
    phone.set = SaSet(SHA1_AES, *map(bytes.fromhex, known["keys"]), phone.address, phone.pcscf,
                      known["offer"], known["server"])
    phone.set.to_ps.sequence = 100
    phone.sets.append(phone.set)

    phone.is_reached()
    other = "<sip:other@ims.example.org>"
    assert phone.asserted({"P-Preferred-Identity": other})["P-Asserted-Identity"] == other
    phone.exchange(Message.parse(known["bye"].encode()))
    rig.core.send(Message.parse(known["notify"].encode()))
    rig.core.expect(200)
