"""TS 24.229 5.2.8, session timers, and the dialogs of subscriptions."""

import json
import subprocess

import pytest

from sip import Dialog, uri_of

TIMER = {"session_timer": {"interval": "10m", "minimum": "5m"}}


def number_of(message):
    return int(message["CSeq"].split()[0])


@pytest.mark.parametrize("is_caller", [True, False])
def test_release_sends_each_side_the_bye_that_the_other_would(rig, phone, core, is_caller):
    near, far = phone.call() if is_caller else phone.is_called()
    moved, refused = {"Contact": f"<sip:moved@{phone.name}>"}, {"Contact": "<sip:refused@b>"}
    from_phone, _ = phone.exchange(near.request("UPDATE", moved))
    core.send(far.request("UPDATE", refused))
    from_core = phone.expect("UPDATE")
    phone.send(from_core.response(488))
    core.expect(488)

    assert "1 phone" in rig.node.ctl("release", f"tel:{phone.number}")
    to_core, to_phone = core.expect("BYE"), phone.expect("BYE")
    assert (to_core.uri, to_core.values("Route")) == (f"sip:far@{core.name}", [core.record_route])
    assert to_phone.uri == uri_of(moved["Contact"]) and "Route" not in to_phone
    for bye, earlier in (to_core, from_phone), (to_phone, from_core):
        assert all(bye[name] == earlier[name] for name in ("From", "To", "Call-ID"))
        assert number_of(bye) == number_of(earlier) + 1
        assert bye["Reason"].startswith("SIP;cause=503") and len(bye.values("Via")) == 1

    phone.refused(near.request("INFO"), 481, "dialog_released")
    core.send(to_core.response(200))
    core.refused(far.request("BYE"), 481, "dialog_released")
    phone.send(to_phone.response(200))
    rig.reaches(dialogs=0)
    phone.exchange()


def test_gruu_passes_as_it_is_and_is_not_the_target_of_our_bye(rig, phone, core):
    gruu = f"<{phone.identity};gr=urn:uuid:1>;audio"
    _, invite = phone.invite({"Contact": gruu})
    core.answer(invite, 200, {"Contact": "<sip:conference@b;gr=1>;isfocus"})
    assert invite["Contact"] == gruu
    assert phone.expect(200)["Contact"] == "<sip:conference@b;gr=1>;isfocus"
    rig.node.ctl("release", phone.address)
    assert core.expect("BYE").uri == "sip:conference@b;gr=1"
    assert phone.expect("BYE").uri == f"sip:{phone.name}"


@pytest.mark.parametrize("is_caller", [True, False])
def test_call_being_set_up_gets_503_and_cancel(rig, phone, core, is_caller):
    caller, callee = (phone, core) if is_caller else (core, phone)
    calls = [phone.invite() if is_caller else phone.is_invited() for _ in range(2)]
    callee.answer(calls[0][1], 180)
    caller.expect(180)
    callee.send(calls[1][1].response(100))
    phone.exchange(), phone.is_reached()
    rig.node.ctl("release", f"{phone.imsi}@ims.example.org")
    refusals = [caller.expect(503), caller.expect(503)]
    cancels = [callee.expect("CANCEL"), callee.expect("CANCEL")]
    for (sent, invite), refusal, cancel in zip(calls[::-1], refusals, cancels):
        assert (refusal.cause, refusal["Via"]) == ("call_released", sent["Via"])
        assert cancel["Via"] == invite.values("Via")[0]
        assert cancel["Reason"].startswith("SIP;cause=503")
        caller.send(sent.hop_request("ACK", refusal["To"]))
        callee.send(cancel.response(200))
        callee.send(invite.response(487))
        callee.expect("ACK")
    phone.exchange()
    rig.reaches(dialogs=0)


def test_release_touches_one_user_and_names_a_stranger(rig):
    rig.start(dataplane={"workers": 3})
    phones = [rig.phone().register() for _ in range(4)]
    calls = [phone.call()[0] for phone in phones]
    assert json.loads(rig.node.ctl("release", phones[2].identity, "--json")) == {
        "phones": 1, "other_calls": 0}
    assert rig.core.expect("BYE")["Call-ID"] == calls.pop(2).initial["Call-ID"]
    del phones[2]
    for phone, call in zip(phones, calls):
        phone.exchange(call.request("INFO"))
    with pytest.raises(subprocess.CalledProcessError) as failure:
        rig.node.ctl("release", 'no"body')
    assert "no phone and no call has that" in failure.value.stderr


def test_session_timer_is_asked_for_and_kept_within_bounds(rig):
    phone = rig.start(pcscf=TIMER).phone().register()
    timer = {"Supported": "100rel, timer"}
    for sent, expected in [
            ({}, (["600"], [])), ({"Min-SE": "900"}, (["900"], ["900"])),
            ({"x": "1800;refresher=uas"}, (["600;refresher=uas"], [])),
            ({"Session-Expires": "400"} | timer, (["400"], [])),
            ({"Session-Expires": "100", "Min-SE": "90"}, (["300"], ["300"]))]:
        for _, invite in phone.invite(sent), phone.is_invited(sent):
            assert (invite.lines("Session-Expires") + invite.lines("x"),
                    invite.lines("Min-SE")) == expected
    short = phone.request("INVITE", timer | {"Session-Expires": "299"})
    assert phone.refused(short, 422, "session_interval_too_small")["Min-SE"] == "300"


def test_caller_refreshes_where_the_callee_has_no_timers(rig):
    phone = rig.start(pcscf=TIMER).phone().register()
    for supported, answer, expected in [
            ("timer", None, (["600;refresher=uac"], ["timer"])), (None, None, ([], [])),
            ("timer", "400;refresher=uas", (["400;refresher=uas"], []))]:
        made, taken = (start({"Supported": supported})[1]
                       for start in (phone.invite, phone.is_invited))
        rig.core.answer(made, 200, {"Session-Expires": answer})
        phone.answer(taken, 200, {"Session-Expires": answer})
        for ok in phone.expect(200), rig.core.expect(200):
            assert (ok.lines("Session-Expires"), ok.lines("Require")) == expected


def test_session_timer_of_half_an_hour_is_asked_for_by_default(phone):
    assert phone.invite({"Supported": "timer"})[1]["Session-Expires"] == "1800"


@pytest.mark.parametrize("off", ["off", {"interval": 0}], ids=["off", "zero"])
def test_switched_off_session_timers_pass_untouched(rig, off):
    phone = rig.start(pcscf={"session_timer": off}).phone().register()
    assert "Session-Expires" not in phone.invite({"Supported": "timer"})[1]
    assert phone.invite({"Supported": "timer", "Session-Expires": "5"})[1]["Session-Expires"] == "5"


def test_notify_of_a_fork_makes_a_dialog_that_the_phone_can_refresh(rig, phone, core):
    subscribe, _ = phone.exchange(phone.request("SUBSCRIBE", {"Event": "dialog"}))
    fork = rig.hop(7)
    far = Dialog(fork.name, subscribe, subscribe.response(200, tag="fork"), False)
    fork.send(far.request("NOTIFY", {"Subscription-State": "active;expires=600",
                                     "Contact": f"<sip:fork@{fork.name}>"}))
    notify = phone.expect("NOTIFY")
    phone.send(notify.response(200))
    fork.expect(200)
    near = Dialog(phone.name, notify, notify.response(200), False)
    phone.send(near.request("SUBSCRIBE", {"Route": [*near.route, "<sip:198.18.2.99;lr>"]}))
    refresh = fork.expect("SUBSCRIBE")
    assert "Route" not in refresh and "icid-value" in refresh["P-Charging-Vector"]
    rig.reaches(dialogs=2)


@pytest.mark.parametrize("method", ["SUBSCRIBE", "REFER"])
def test_phone_may_notify_before_it_accepts(rig, phone, core, method):
    for status, dialogs in (403, 0), (200, 1):
        core.send(core.request(phone, method))
        request = phone.expect(method)
        near = Dialog(phone.name, request, request.response(200), False)
        phone.refused(near.request("INFO"), 403, "unknown_dialog")
        assert phone.exchange(near.request("NOTIFY"))[0]["Route"] == core.record_route
        phone.answer(request, status)
        core.expect(status)
        rig.reaches(dialogs=dialogs)
    phone.exchange(near.request("NOTIFY"))


def test_transfers_last_notify_passes_after_the_bye(rig, phone):
    near, far = phone.call()
    phone.is_reached(far.request("REFER", {"Refer-To": "<sip:third@b>"}))
    phone.is_reached(far.request("BYE"))
    phone.exchange(near.request("NOTIFY", {"Subscription-State": "terminated"}))

    near, far = phone.call()
    phone.is_reached(far.request("REFER"))
    phone.exchange(near.request("NOTIFY", {"Subscription-State": "terminated"}))
    phone.is_reached(far.request("BYE"))
    phone.refused(near.request("NOTIFY"), 403, "unknown_dialog")


def test_phone_cannot_escape_a_release_by_spoiling_its_to(rig, phone, core):
    phone.answer(phone.is_invited()[1], 200, {"To": "<nonsense>;tag=callee"})
    core.expect(200)
    rig.node.ctl("release", phone.address)
    assert core.expect("BYE")["From"].endswith(";tag=callee")
