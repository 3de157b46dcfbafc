<?xml version="1.0" encoding="ISO-8859-1" ?>
<!-- A phone, which keeps its own dialogs and route sets. Its user's acts come as requests whose
     methods start with "DO", and which get no response. The keys are user, domain,
     host, contact and proxy. -->
<scenario name="A phone">
  <recv request="DOREGISTER" optional="true" next="register"/>
  <recv request="DODIAL" optional="true" next="dial">
    <action>
      <ereg regexp="sip:[^>]*" search_in="hdr" header="Target:" check_it="true" assign_to="target"/>
    </action>
  </recv>
  <recv request="INVITE" rrs="true">
    <action>
      <ereg regexp="sip:[^>]*" search_in="hdr" header="Contact:" check_it="true" assign_to="target"/>
      <ereg regexp=".*" search_in="hdr" header="From:" check_it="true" assign_to="remote"/>
      <ereg regexp=".*" search_in="hdr" header="To:" check_it="true" assign_to="called"/>
    </action>
  </recv>
  <nop>
    <action>
      <assignstr assign_to="local" value="[$called];tag=[pid]-[call_number]"/>
      <assignstr assign_to="vias" value="[last_Via:]"/>
      <assignstr assign_to="recorded" value="[last_Record-Route:]"/>
      <assignstr assign_to="sequence" value="[last_CSeq:]"/>
    </action>
  </nop>
  <recv request="DORING"/>
  <send><![CDATA[
    SIP/2.0 183 Session Progress
    [$vias]
    From:[$remote]
    To: [$local]
    Call-ID: [call_id]
    [$sequence]
    [$recorded]
    Contact: <[contact]>
    Require: 100rel
    RSeq: [pid]
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio 4000 RTP/AVP 0
  ]]></send>
  <recv request="PRACK"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <recv request="CANCEL" optional="true" next="cancelled"/>
  <recv request="DOANSWER"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [$vias]
    From:[$remote]
    To: [$local]
    Call-ID: [call_id]
    [$sequence]
    [$recorded]
    Contact: <[contact]>
    Content-Length: 0

  ]]></send>
  <recv request="ACK" next="talking"/>

  <label id="cancelled"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    To: [$local]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <send><![CDATA[
    SIP/2.0 487 Request Terminated
    [$vias]
    From:[$remote]
    To: [$local]
    Call-ID: [call_id]
    [$sequence]
    Content-Length: 0

  ]]></send>
  <recv request="ACK" next="end"/>

  <label id="register"/>
  <nop>
    <action>
      <setdest host="[proxy]" port="5060" protocol="udp"/>
    </action>
  </nop>
  <send><![CDATA[
    REGISTER sip:[domain] SIP/2.0
    Via: SIP/2.0/UDP [host];branch=[branch]-[cseq]
    Max-Forwards: 70
    From: <[user]>;tag=[pid]-[call_number]
    To: <[user]>
    Call-ID: [call_id]
    CSeq: 1 REGISTER
    Contact: <[contact]>
    Supported: path
    Expires: 3600
    Content-Length: 0

  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" next="end"/>

  <label id="dial"/>
  <nop>
    <action>
      <setdest host="[proxy]" port="5060" protocol="udp"/>
      <assignstr assign_to="local" value="[user];tag=[pid]-[call_number]"/>
    </action>
  </nop>
  <send><![CDATA[
    INVITE [$target] SIP/2.0
    Via: SIP/2.0/UDP [host];branch=[branch]-[cseq]
    Max-Forwards: 70
    [last_Route:]
    From: [$local]
    To: <[$target]>
    Call-ID: [call_id]
    CSeq: [cseq] INVITE
    Contact: <[contact]>
    [last_Replaces:]
    Supported: 100rel, replaces
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio 4000 RTP/AVP 0
  ]]></send>

  <label id="calling"/>
  <recv response="100" optional="true"/>
  <recv response="183" optional="true" rrs="true" next="early">
    <action>
      <ereg regexp="sip:[^>]*" search_in="hdr" header="Contact:" check_it="true" assign_to="target"/>
      <ereg regexp=".*" search_in="hdr" header="To:" check_it="true" assign_to="remote"/>
      <ereg regexp=".*" search_in="hdr" header="RSeq:" check_it="true" assign_to="rseq"/>
    </action>
  </recv>
  <recv response="200" rrs="true" next="acknowledge">
    <action>
      <ereg regexp="sip:[^>]*" search_in="hdr" header="Contact:" check_it="true" assign_to="target"/>
      <ereg regexp=".*" search_in="hdr" header="To:" check_it="true" assign_to="remote"/>
    </action>
  </recv>

  <label id="early"/>
  <send><![CDATA[
    PRACK [$target] SIP/2.0
    Via: SIP/2.0/UDP [host];branch=[branch]-[cseq]
    Max-Forwards: 70
    [routes]
    From: [$local]
    To:[$remote]
    Call-ID: [call_id]
    CSeq: [cseq] PRACK
    RAck:[$rseq] [last_cseq_number] INVITE
    Content-Length: 0

  ]]></send>
  <recv response="200" next="calling"/>

  <label id="talking"/>
  <recv request="DOREINVITE" optional="true" next="reinvite"/>
  <recv request="INVITE" optional="true" next="reinvited">
    <action>
      <ereg regexp="sip:[^>]*" search_in="hdr" header="Contact:" check_it="true" assign_to="target"/>
    </action>
  </recv>
  <recv request="DOREFER" optional="true" next="refer"/>
  <recv request="REFER" optional="true" next="referred"/>
  <recv request="DOHANGUP" optional="true" next="hang_up"/>
  <recv request="BYE"/>
  <send next="end"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>

  <label id="reinvite"/>
  <send><![CDATA[
    INVITE [$target] SIP/2.0
    Via: SIP/2.0/UDP [host];branch=[branch]-[cseq]
    Max-Forwards: 70
    [routes]
    From: [$local]
    To:[$remote]
    Call-ID: [call_id]
    CSeq: [cseq] INVITE
    Contact: <[contact]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio 4000 RTP/AVP 0
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200">
    <action>
      <ereg regexp="sip:[^>]*" search_in="hdr" header="Contact:" check_it="true" assign_to="target"/>
    </action>
  </recv>

  <label id="acknowledge"/>
  <send next="talking"><![CDATA[
    ACK [$target] SIP/2.0
    Via: SIP/2.0/UDP [host];branch=[branch]-[cseq]
    Max-Forwards: 70
    [routes]
    From: [$local]
    To:[$remote]
    Call-ID: [call_id]
    CSeq: [last_cseq_number] ACK
    Content-Length: 0

  ]]></send>

  <label id="reinvited"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <[contact]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio 4000 RTP/AVP 0
  ]]></send>
  <recv request="ACK" next="talking"/>

  <label id="refer"/>
  <send><![CDATA[
    REFER [$target] SIP/2.0
    Via: SIP/2.0/UDP [host];branch=[branch]-[cseq]
    Max-Forwards: 70
    [routes]
    From: [$local]
    To:[$remote]
    Call-ID: [call_id]
    CSeq: [cseq] REFER
    Contact: <[contact]>
    [last_Refer-To:]
    Referred-By: <[user]>
    Content-Length: 0

  ]]></send>
  <recv response="202"/>
  <recv request="NOTIFY"/>
  <send next="talking"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>

  <label id="referred"/>
  <send><![CDATA[
    SIP/2.0 202 Accepted
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <[contact]>
    Content-Length: 0

  ]]></send>
  <recv request="DONOTIFY"/>
  <send><![CDATA[
    NOTIFY [$target] SIP/2.0
    Via: SIP/2.0/UDP [host];branch=[branch]-[cseq]
    Max-Forwards: 70
    [routes]
    From: [$local]
    To:[$remote]
    Call-ID: [call_id]
    CSeq: [cseq] NOTIFY
    Contact: <[contact]>
    Event: refer
    Subscription-State: terminated;reason=noresource
    Content-Type: message/sipfrag
    Content-Length: [len]

    SIP/2.0 200 OK
  ]]></send>
  <recv response="200" next="talking"/>

  <label id="hang_up"/>
  <send><![CDATA[
    BYE [$target] SIP/2.0
    Via: SIP/2.0/UDP [host];branch=[branch]-[cseq]
    Max-Forwards: 70
    [routes]
    From: [$local]
    To:[$remote]
    Call-ID: [call_id]
    CSeq: [cseq] BYE
    Content-Length: 0

  ]]></send>
  <recv response="200"/>

  <label id="end"/>
  <nop/>
</scenario>
