"""A call through the P-CSCF, each of whose parties has an RTP socket."""

from gateways import Voice, converse
from sessions import Call, audio, sdp


class Talk(Call):
    def __init__(self, rig, phone, is_caller=True, offer=None, port=4000, **options):
        self.voices = {phone: Voice(rig, phone.address, port),
                       rig.core: Voice(rig, rig.core.address, port + 2000)}
        caller, callee = (phone, rig.core) if is_caller else (rig.core, phone)
        super().__init__(phone, is_caller, self.sdp_of(caller) if offer is None else offer,
                         **options)
        self.answer = self.sdp_of(callee)

    def sdp_of(self, party, *lines):
        return sdp(self.voices[party].address, audio(self.voices[party].port, *lines))

    def connect(self, answer=None):
        self.ok = self.respond(200, self.answer if answer is None else answer)
        self.request(self.caller, "ACK")
        return self

    def flows(self, to_caller=None, to_callee=None):
        converse(self.voices[self.caller], to_caller or self.ok, self.voices[self.callee],
                 to_callee or self.invite)

    def renegotiate(self, party, method="INVITE"):
        """Returns what the caller and the callee have heard."""
        heard = self.exchange(party, method, self.sdp_of(party), self.sdp_of(self.other(party)))
        if method == "INVITE":
            self.request(party, "ACK", headers={"CSeq": heard[0]["CSeq"].replace("INVITE", "ACK")})
        return heard[::-1 if party is self.caller else 1]
