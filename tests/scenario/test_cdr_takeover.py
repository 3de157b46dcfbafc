"""A border call's CDRs when a standby on another machine takes over, and the node comes back."""

import pytest

from border import Crossing
from cdrs import Stopwatch
from pair import BorderPair
from rig import eventually

HOUR = 3600


@pytest.mark.parametrize("how, skew", [("kill", 0), ("kill", HOUR), ("kill", -HOUR),
                                       ("check_exit", 0)])
def test_bye_through_the_standby_completes_the_record(border, how, skew):
    pair = BorderPair(border, skew)
    whole, split = Stopwatch(*pair.parties), Stopwatch(*pair.parties)
    eventually(lambda: pair.stored_calls() == 2)
    whole.hang_up()
    whole.check(pair.cdrs(1))
    pair.await_heartbeats()
    getattr(border.rig, how)()
    pair.await_takeover()
    split.hang_up()
    split.check(pair.cdrs(3)[1:], slack=1.05)
    assert pair.stored_calls() == 0

    pair.bring_back()
    border.rig.kill()
    pair.await_takeover()
    border.rig.check_exit()
    pair.cdrs(3)


def test_short_call_is_not_written_to_the_store(border):
    pair = BorderPair(border)
    pair.faults.set(victim=b"calls.jsonl", writes=1, halves=-1)
    Crossing(*pair.parties).respond(486)
    eventually(lambda: not pair.faults.get("writes"))
    Crossing(*pair.parties).connect().exchange(pair.parties[0], "BYE")  # however slowly
    pair.redis.ask("CONFIG", "RESETSTAT")
    pair.faults.set(writes=0, halves=3)
    pair.cdrs(2)
    pair.await_heartbeats()
    assert b"cmdstat_hdel" not in pair.redis.ask("INFO", "commandstats")
    assert pair.stored_calls() == 0
    pair.stop_both()


def test_what_the_store_has_missed_is_recorded_when_the_node_comes_back(border):
    """One call ends and another begins while the node's CDR writer hangs."""
    pair = BorderPair(border)
    ended = Stopwatch(*pair.parties)
    eventually(lambda: pair.stored_calls() == 1)
    pair.faults.set(victim=b"calls.jsonl", writes=1, halves=-1)
    Crossing(*pair.parties).respond(486)
    eventually(lambda: not pair.faults.get("writes"))
    ended.hang_up()
    begun = Stopwatch(*pair.parties)
    border.rig.kill()
    pair.await_takeover()
    begun.hang_up()
    assert pair.cdrs(1)[0]["ended_by"] == "node_stopped"

    pair.bring_back()
    pair.cdrs(5)
    pair.stop_both()
    cdrs = pair.cdrs(5)
    ended.check(cdrs[:2])
    assert cdrs[2]["status"] == 486
    begun.check(cdrs[3:])


def test_outage_of_redis_delays_only_the_records_of_the_calls_that_it_has(border):
    pair = BorderPair(border)
    assert pair.standby.stop() == 0
    stored, lasting = Stopwatch(*pair.parties), Stopwatch(*pair.parties)
    eventually(lambda: pair.stored_calls() == 2)
    pair.redis.kill()
    stored.hang_up()
    Crossing(*pair.parties).respond(486)
    assert pair.cdrs(1)[0]["status"] == 486
    border.rig.logged("the state store is failing")
    later = Stopwatch(*pair.parties)
    pair.redis.start()  # and is empty
    stored.check(pair.cdrs(2)[:1])
    eventually(lambda: pair.stored_calls() == 2)

    pair.stand_by()
    border.rig.kill()
    pair.await_takeover()
    lasting.hang_up()
    later.hang_up()
    cdrs = pair.cdrs(6)
    lasting.check(cdrs[1:3])
    later.check(cdrs[4:])
