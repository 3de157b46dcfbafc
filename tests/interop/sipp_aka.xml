<?xml version="1.0" encoding="ISO-8859-1" ?>
<scenario name="IMS AKA registration, as a P-CSCF would forward it">
  <send retrans="500"><![CDATA[
    REGISTER sip:ims.example.org SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    From: <sip:001010000000001@ims.example.org>;tag=1
    To: <sip:001010000000001@ims.example.org>
    Call-ID: [call_id]
    CSeq: 1 REGISTER
    Path: <sip:[local_ip];lr>
    Contact: <sip:[local_ip]:[local_port]>
    Authorization: Digest username="001010000000001@ims.example.org", integrity-protected="no"
    Content-Length: 0

  ]]></send>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[
    REGISTER sip:ims.example.org SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    From: <sip:001010000000001@ims.example.org>;tag=1
    To: <sip:001010000000001@ims.example.org>
    Call-ID: [call_id]
    CSeq: 2 REGISTER
    Path: <sip:[local_ip];lr>
    Contact: <sip:[local_ip]:[local_port]>
    [authentication username=001010000000001@ims.example.org aka_K=KEY aka_OP=oooooooooooooooo aka_AMF=0x8000], integrity-protected="yes"
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
</scenario>
