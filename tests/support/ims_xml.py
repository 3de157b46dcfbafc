"""The 3GPP XML body, checked by xmllint against the schema of TS 24.229 7.6.2."""

import re
import subprocess
from xml.etree import ElementTree

from harness.node import ROOT

SPECIFICATION = ROOT.parent / "shared/spec/ts24229-v10.20.txt"


def schema_of_the_specification():
    """Without two slips of its conversion to text."""
    text = SPECIFICATION.read_text()
    start = text.rindex("<xs:schema", 0, text.index('name="tIMS3GPP"'))
    schema = text[start:text.index("</xs:schema>", start)] + "</xs:schema>"
    return re.sub("</pre>", "", schema).replace("anvAttribute", "anyAttribute")


def is_valid(body, schema):
    return subprocess.run(["xmllint", "--noout", "--nonet", "--schema", schema, "-"], input=body,
                          capture_output=True).returncode == 0


def alternative_service(response):
    """Its children's texts by name. Their order is that of 7.6.3."""
    assert response["Content-Type"] == "application/3gpp-ims+xml"
    assert int(response["Content-Length"]) == len(response.body)
    root = ElementTree.fromstring(response.body)
    assert (root.tag, root.attrib) == ("ims-3gpp", {"version": "1"})
    (service,) = root
    assert service.tag == "alternative-service"
    assert [child.tag for child in service] in (["type", "reason"], ["type", "reason", "action"])
    return {child.tag: child.text for child in service}
