"""Half of the frames that a node gets are noise, and its phones must not notice."""

from harness.node import say
from trials.stand import Report, Stand

MIX = "call=400,call-in=400,emergency=4,sms=50,sms-in=50,refresh=96"


def junk(quick: bool) -> Report:
    phones, rate, seconds = (2_000, 1_000, 3) if quick else (100_000, 8_000, 30)
    say(f"junk: {rate:,} attempts a second for {seconds} s, among as many frames of noise")
    with Stand() as stand:
        stand.config["limits"] = {"transactions": 8_000_000}
        node = stand.start_node()
        load = stand.start_load(phones=phones, strangers=phones, rate=rate, poisson=True,
                                scenario=MIX, hold=1000, noise=50, warmup=0, seconds=seconds,
                                sweep=True).result()
        report = Report(details=load | {"node_causes": node.causes()})
    frames = load["frames"]
    report.note("attempts a second", rate)
    report.note("frames sent", frames["sent"])
    report.at_least("of which noise, %", round(100 * frames["noise"] / frames["sent"]), 50)
    report.check_completed("calls", load, "call", "call-in", "emergency")
    report.check_completed("messages and refreshes", load, "sms", "sms-in", "refresh")
    report.check_sweep(load, phones)
    report.check_messages(load)
    report.note("retransmissions", load["retransmissions"])
    if latency := load["scenarios"]["call"]["latency_us"]:
        report.note("call set-up, 99th percentile, ms", round(latency["p99"] / 1000, 1))
    return report
