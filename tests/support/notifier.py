"""The core's end of the P-CSCF's reg-event subscription."""

from xml.sax.saxutils import escape

from sip import Dialog

NAMESPACES = ('xmlns="urn:ietf:params:xml:ns:reginfo" xmlns:ere="urn:3gpp:ns:extRegExp:1.0" '
              'xmlns:cp="urn:ietf:params:xml:ns:common-policy" '
              'xmlns:eri="urn:3gpp:ns:extRegInfo:1.0"')


def contact(uri, state="active", event=None, more=""):
    event = event or ("registered" if state == "active" else "deactivated")
    return (f'<contact id="1" state="{state}" event="{event}">\n <uri>\n{escape(uri)} </uri>{more}'
            '</contact>')


def registration(aor, *children, state="active"):
    return f'<registration aor="{aor}" id="1" state="{state}">{"".join(children)}</registration>'


def actions(*policies):
    return f"<cp:actions>{''.join(f'<eri:{policy}/>' for policy in policies)}</cp:actions>"


def reginfo(*registrations, version=0, state="full"):
    return (f'<?xml version="1.0"?>\n<reginfo {NAMESPACES} version="{version}" state="{state}">'
            f'{"".join(registrations)}</reginfo>').encode()


class Notifier:
    def __init__(self, phone, core=None, answers=True):
        self.phone, self.core, self.version = phone, core or phone.core, 0
        self.subscribe = self.core.expect("SUBSCRIBE")
        self.ok = self.subscribe.response(200, {
            "Expires": self.subscribe["Expires"], "Contact": f"<sip:notifier@{self.core.name}>"})
        self.dialog = Dialog(self.core.name, self.subscribe, self.ok, False)
        if answers:
            self.core.send(self.ok)

    def request(self, body=b"", headers=None):
        return self.dialog.request("NOTIFY", {
            "Event": "reg", "Subscription-State": "active", "Contact": self.ok["Contact"],
            "Content-Type": "application/reginfo+xml"} | (headers or {}), body)

    def send(self, body=b"", headers=None):
        self.core.send(self.request(body, headers))
        return self.core.expect(200)

    def tell(self, *registrations, state="full", headers=None):
        self.version += 1
        return self.send(reginfo(*registrations, version=self.version, state=state), headers)

    def bound(self, aor, *children):
        return registration(aor, contact(self.phone.contact), *children)
