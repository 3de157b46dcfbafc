"""Session descriptions as real gateways and phones write them. Each has PCMA on port 4000."""

from sessions import sdp

AUDIO = "m=audio 4000 RTP/AVP 8"


def odd_descriptions(address):
    plain = sdp(address, [AUDIO])
    streams = [
        [AUDIO + " 8", *["a=rtpmap:8 PCMA/8000"] * 2], [AUDIO, "a=rtpmap:8 PCMA"],
        [AUDIO, "a=rtpmap: 8 pcma/8000/1 "], [AUDIO, "a=rtpmap:", "a=rtpmap:255 x/1", "a=rtpmap:x"],
        [AUDIO + " 255 t38"], [AUDIO + " 101"], ["m=audio\t4000  RTP/AVP\t8 "],
        [AUDIO + " 101", "a=rtpmap:101 telephone-event/8000", "a=rtpmap:101 telephone-event/16000"],
        [AUDIO, "b=AS:64.5", "b=RS:", "b=TIAS:many"], [AUDIO, "a=rtcp:", "a=ptime:", "a=fmtp:"],
        [AUDIO, "", "no field", "a=tool:\x01caf\xe9", "a=x:a\rb"],
        [AUDIO, "m=video 0 RTP/AVP 255", "a=rtpmap:255"], [AUDIO, "m=video 0 RTP/AVP"],
        [AUDIO, "m=video 0"], [AUDIO, "m=image 0 udptl t38"], [AUDIO, "m=application 0 UDP/BFCP *"]]
    return [sdp(address, lines) for lines in streams] + [
        plain + b"\0", plain[:-2] + b"\0", plain[:-2], b"\r\n" + plain, b"\xef\xbb\xbf" + plain,
        plain.replace(b"\r\n", b"\n"), plain.replace(b"\r\n", b"\r\r\n"),
        plain.replace(b"v=0\r\n", b""), plain.replace(b"\r\nt=", b"/127\r\nt=")]
