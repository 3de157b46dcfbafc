"""What devices and several workers must not do to messages. tests/nic has the pci device."""

import itertools
import signal
import subprocess
import threading

import pytest

from nics import MockNic, handed_over_for_keep_alives, shard_of
from rig import UNPROBED, Rig, address, eventually
from streams import over
from threads import first_worker, frozen

BY_UDP = {"large_requests": "udp"}


@pytest.fixture(scope="session")
def mock_library(tmp_path_factory):
    return MockNic.build(tmp_path_factory.mktemp("nic"))


@pytest.fixture
def nic(rig, mock_library):
    """The rig's tap devices get its ways."""
    made = MockNic(rig.directory, mock_library)

    def launch():
        with made.preloaded():
            Rig.launch(rig)

    rig.launch = launch
    return made


def links(rig, field):
    return [link[field] for link in rig.node.ask("status")["interfaces"]]


def test_function_joins_its_groups_again_after_each_reset(rig, nic):
    phone = rig.start("tap", 6, 6, sip=UNPROBED).phone().register()
    for resets in 1, 2:
        nic.set(resets=resets)
        eventually(lambda: links(rig, "resets") == [resets] * 2 and all(links(rig, "up")))
        rig.outside.ip("neighbour flush all")
        phone.call()
    rig.logged("the device of core has been reset")


def test_node_is_unready_until_its_function_is_back_from_a_reset(rig, nic):
    phone = rig.start("tap", sip=UNPROBED).phone().register()
    nic.set(host_is_busy=1, resets=1)
    rig.logged("the link of core is down until its device has been reset")
    rig.reaches(reasons=["link_down"])
    nic.set(host_is_busy=0)
    rig.reaches(ready=True)
    phone.is_called()


def test_function_that_cannot_join_its_groups_does_not_start(rig, nic):
    nic.set(refuses_groups=1)
    with pytest.raises(RuntimeError, match="cannot join the multicast groups .* trust on"):
        rig.start("tap")


@pytest.mark.parametrize("device", ["af_packet", "af_xdp"])
def test_kernels_link_is_in_our_groups_while_we_run(rig, device):
    rig.start(device, interfaces={"access": {"addresses": ["2001:db8:1::ab:cdef/64"]}})
    assert "33:33:ff:ab:cd:ef" in rig.edge.ip("maddress show dev access0")
    rig.check_exit()
    assert "33:33:ff:ab:cd:ef" not in rig.edge.ip("maddress show dev access0")


@pytest.mark.parametrize("size, count", [(3800, 80), (21000, 20)])
def test_transmit_ring_keeps_no_large_buffer(rig, nic, size, count):
    phone = rig.start_fixed(device="tap", sip=BY_UDP).fixed_phone().register()
    for _ in range(count):
        sent = rig.core.request(phone, "MESSAGE", {"Content-Type": "text/plain"}, b"x" * size)
        assert phone.is_reached(sent)[0].body == sent.body
    assert rig.node.causes() == {}


@pytest.mark.parametrize("has_no_queue_stop", [0, 1])
def test_nic_is_emptied_once_its_link_stays_down(rig, nic, has_no_queue_stop):
    phone = rig.start("tap", pcscf={"reg_event": False}, sip=UNPROBED).phone().register()
    nic.set(has_no_queue_stop=has_no_queue_stop, holds=2)
    phone.send(phone.request("MESSAGE"))
    eventually(lambda: nic.get("waiting"))
    nic.set(down=2)
    rig.logged("the link of core is down")
    eventually(lambda: not nic.get("waiting"))
    nic.set(down=0, holds=0)
    eventually(lambda: all(links(rig, "up")))
    phone.exchange()


@pytest.mark.parametrize("device", ["af_packet", "af_xdp", "tap"])
def test_request_that_has_failed_does_not_leave_when_the_link_returns(rig, device):
    timers = {"t1": "25ms", "t2": "200ms", "t4": "250ms"}
    phone = rig.start(device, pcscf={"reg_event": False}, sip=UNPROBED).phone().register()
    rig.reload(sip={"timers": timers})
    rig.edge.ip("link set core0 down")
    phone.send(phone.request("INVITE"))
    phone.expect(100)
    assert phone.receive().status >= 400
    rig.logged("the link of core is down")
    rig.edge.ip("link set core0 up")
    eventually(lambda: all(links(rig, "up")))
    rig.core.send(rig.core.request(phone))
    rig.core.expect(100)


def test_af_xdp_counts_a_frame_that_is_over_a_lowered_mtu_and_sends_the_rest(rig):
    phone = rig.start("af_xdp", sip=BY_UDP).phone().register()
    rig.edge.ip("link set core0 mtu 1280")
    rig.outside.ip("link set core1 mtu 1280")

    def is_counted():
        phone.send(phone.request("MESSAGE", {"Content-Type": "text/plain"}, b"x" * 1500))
        return "frame_too_large" in rig.node.causes()

    eventually(is_counted)
    phone.exchange()


@pytest.mark.parametrize("device, workers, queues, family", [
    ("af_xdp", 2, 1, 4), ("af_packet", 3, 1, 6), ("af_packet", 3, 3, 4), ("af_packet", 3, 2, 6)])
def test_whole_and_fragmented_responses_keep_their_order(rig, device, workers, queues, family):
    rig.start(device, core_family=family, dataplane={"workers": workers}, sip=BY_UDP,
              interfaces={"core": {"queues": queues}})
    paddings = {180: 0, 181: 1500, 182: 0, 183: 4000, 200: 1500}
    for phone in [rig.phone().register() for _ in range(4)] * 3:
        invite = phone.invite()[1]
        rig.node.process.send_signal(signal.SIGSTOP)
        for status, padding in paddings.items():
            rig.core.answer(invite, status, {"Subject": "x" * (padding + 1)})
        rig.node.process.send_signal(signal.SIGCONT)
        assert [phone.receive().status for _ in paddings] == list(paddings)


@pytest.mark.parametrize("family", [4, 6])
def test_af_packet_brings_each_phone_to_its_owner(rig, family):
    rig.start(dataplane={"workers": 3}, interfaces={"access": {"queues": 3}}, sip=UNPROBED)
    assert handed_over_for_keep_alives(rig, family) == 0


@pytest.mark.parametrize("size, count", [(4000, 40), (21000, 10)])
def test_large_requests_that_tcp_has_taken_outlast_a_stalled_worker(rig, size, count):
    """The first worker has the phone, and the second the core's link and some connections."""
    rig.start_fixed(device="af_xdp", dataplane={"workers": 2}, sip=BY_UDP | UNPROBED)
    number = next(n for n in itertools.count(20) if shard_of(address("access", 4, n)) % 2 == 0)
    phone = rig.fixed_phone(at=rig.host("access", 4, number)).register()
    bursts = {rig.core.dial(): [over("TCP", rig.core.request(
        phone, "MESSAGE", {"Content-Type": "text/plain"}, b"x" * size)) for _ in range(count)]
        for _ in range(20)}
    writers = [threading.Thread(target=way.write, args=[b"".join(map(bytes, burst))])
               for way, burst in bursts.items()]
    with frozen(first_worker(rig.node.process.pid)):
        for writer in writers:
            writer.start()
        eventually(rig.node.causes)
    arrived = [phone.expect("MESSAGE")["Call-ID"] for _ in range(count * len(bursts))]
    for burst in bursts.values():
        sent = [message["Call-ID"] for message in burst]
        assert [one for one in arrived if one in sent] == sent
    assert set(rig.node.causes()) == {"handover_full"}


@pytest.mark.parametrize("choice, is_offloaded", [
    ("auto", True), ("always", True), ("never", False)])
def test_checksum_offload_is_as_the_file_says(rig, choice, is_offloaded):
    rig.start("tap", interfaces={"core": {"checksum_offload": choice}}).phone().register().call()
    assert links(rig, "checksum_offload") == [True, is_offloaded]


def test_device_arguments_reach_the_driver(rig):
    rig.start("tap", interfaces={"core": {"device_arguments": "mac=02:00:00:12:34:56"}})
    assert "02:00:00:12:34:56" in rig.edge.ip("link show core0")
    assert links(rig, "driver") == ["net_tap"] * 2


@pytest.mark.parametrize("changes, advice", [
    ({"device_arguments": "no_such=1"}, "Compare device_arguments with the driver's guide"),
    ({"queues": 17}, "cannot have 17 queues. Set 'queues' to 16")])
def test_what_the_driver_cannot_do_stops_the_start(rig, changes, advice):
    is_new = subprocess.run(["pkg-config", "--atleast-version=24.11", "libdpdk"]).returncode == 0
    if is_new and "queues" in changes:
        pytest.skip("this DPDK's tap has a queue for as many workers as there can be")
    with pytest.raises(RuntimeError, match=f"device tap:core0: .*{advice}"):
        rig.start("tap", dataplane={"workers": changes.get("queues", 1)},
                  interfaces={"core": changes})
