/* Every reason for which a packet is dropped or a request refused. Counters, log lines, Warning
 * headers and docs/causes.md all come from this list, and released names never change.
 *
 * CAUSE(symbol, name, status, reason phrase, meaning, likely cure); status 0 is a silent drop.
 * The includer defines CAUSE. */

/* clang-format off */
#define CURE_SENDER "Look at the message with 'imsedge ctl trace', and have its sender mended."
#define CURE_PATH "Look for a faulty link, NIC or middlebox between the sender and this node."
#define CURE_NOTHING "None is needed unless it keeps happening: then trace the user."
#define CURE_LOAD "Look at the workers' load in /metrics, and add workers or send less traffic here."
#define CURE_REACH "Check that the peer is up and listening, and that no firewall drops the traffic."
#define CURE_CORE "Look at the core's message with 'imsedge ctl trace', and mend the core's configuration."
#define CURE_AGAIN "Have the phone register again, by switching it to flight mode and back."
#define CURE_POLICY_SERVER "See 'imsedge ctl qos', and the policy server's own log."
#define CURE_GATEWAY "See 'imsedge ctl gateways', and the gateway's own log."
#define CURE_SCREENING "If it should pass, widen that peer's screening."
#define CURE_SDP "If it should pass, widen pcscf.sdp."
#define CURE_AGREEMENT "Look for a SIP ALG that rewrites the phone's messages, and turn it off."

CAUSE(FRAME_MALFORMED, "frame_malformed", 0, "",
      "An Ethernet frame or ARP packet is cut short or inconsistent.",
      CURE_PATH)
CAUSE(FRAME_TRUNCATED, "frame_truncated", 0, "",
      "An IP packet is longer than its frame.",
      "Check the MTU, and turn off GRO and GSO on a veth peer.")
CAUSE(NOT_FOR_US, "not_for_us", 0, "",
      "The destination MAC address, VLAN or IP address is not ours, or the port is Linux's on a shared link.",
      CURE_NOTHING)
CAUSE(ADDRESS_CONFLICT, "address_conflict", 0, "",
      "Another host says by ARP or neighbour discovery that it has one of our addresses.",
      "Give one of the two another address. The kernel must not have ours, unless the link is shared.")
CAUSE(PROTOCOL_UNSUPPORTED, "protocol_unsupported", 0, "",
      "The packet is not UDP, TCP, ESP, ARP, or an ICMP type that a host must handle.",
      CURE_NOTHING)
CAUSE(IP_MALFORMED, "ip_malformed", 0, "",
      "An IP header is invalid, or its source is not a unicast address.",
      CURE_PATH)
CAUSE(BAD_CHECKSUM, "bad_checksum", 0, "",
      "The IP, UDP, TCP or ICMP checksum is wrong.",
      CURE_PATH)
CAUSE(ICMP_MALFORMED, "icmp_malformed", 0, "",
      "An ICMP or neighbour discovery message is invalid, or quotes a packet that is not ours.",
      CURE_PATH)
CAUSE(UDP_MALFORMED, "udp_malformed", 0, "",
      "The UDP length does not fit the packet, or the source port is 0.",
      CURE_PATH)
CAUSE(PORT_CLOSED, "port_closed", 0, "",
      "Unprotected UDP or TCP came to a port that we do not serve.",
      "Point the sender at the interface's sip_port. A phone that sends to a protected port must use ESP.")
CAUSE(FRAGMENT_INVALID, "fragment_invalid", 0, "",
      "Fragments overlap, disagree on the length, or pass the size or count limit.",
      CURE_PATH)
CAUSE(FRAGMENT_DUPLICATE, "fragment_duplicate", 0, "",
      "A fragment came twice.",
      CURE_NOTHING)
CAUSE(FRAGMENT_TIMEOUT, "fragment_timeout", 0, "",
      "Some fragments of a datagram never came. A firewall on the path may drop them.",
      "Let fragments through every firewall on the path, or have the sender use TCP.")
CAUSE(FRAGMENT_EVICTED, "fragment_evicted", 0, "",
      "The reassembly table, or one source's quarter of it, was full, so its oldest datagram was given up.",
      "Raise dataplane.buffers.")
CAUSE(NO_ROUTE, "no_route", 0, "",
      "The destination is off link and the interface has no gateway of its family.",
      "Give the interface a gateway of that family.")
CAUSE(NEIGHBOUR_UNREACHABLE, "neighbour_unreachable", 0, "",
      "The next hop did not answer ARP or neighbour solicitations.",
      "Check that the host or the gateway is up, and on this interface's link and VLAN.")
CAUSE(NEIGHBOURS_FULL, "neighbours_full", 0, "",
      "The neighbour table, or the queue of packets that wait for an answer, is full.",
      "Raise limits.neighbours, or put the phones behind a gateway.")
CAUSE(BUFFERS_EXHAUSTED, "buffers_exhausted", 0, "",
      "No packet buffer is free.",
      "Raise dataplane.buffers.")
CAUSE(TRANSMIT_QUEUE_FULL, "transmit_queue_full", 0, "",
      "The device took no more packets: its link is down or saturated.",
      "See the link's state in 'imsedge ctl status'.")
CAUSE(FRAME_TOO_LARGE, "frame_too_large", 0, "",
      "The kernel's link refused a frame of ours, as its MTU has been lowered since the start.",
      "Raise the link's MTU again, or restart the node so that it takes the new one.")
CAUSE(HANDOVER_FULL, "handover_full", 0, "",
      "The worker that owns the packet is too far behind.",
      CURE_LOAD)

CAUSE(ESP_MALFORMED, "esp_malformed", 0, "",
      "An ESP packet's length or padding does not fit its algorithms. With bad padding, the cipher or CK differs.",
      "Check that the SIM and the HSS have the same K and OPc.")
CAUSE(ESP_UNKNOWN_SPI, "esp_unknown_spi", 0, "",
      "No SA has this SPI and source address. The SA has ended, or a NAT is on the path.",
      "Have the phone register again. If it is behind a NAT, it must offer UDP encapsulation.")
CAUSE(ESP_REPLAYED, "esp_replayed", 0, "",
      "The ESP sequence number was seen before, or lies behind the replay window.",
      CURE_NOTHING)
CAUSE(ESP_AUTHENTICATION_FAILED, "esp_authentication_failed", 0, "",
      "The ESP integrity check failed: the keys or algorithms differ, or the packet was altered.",
      "Check that the SIM and the HSS have the same K and OPc.")
CAUSE(ESP_SELECTOR_MISMATCH, "esp_selector_mismatch", 0, "",
      "The mode, ports or inner addresses of an ESP packet are not its SA's. A tunnel's inner source must be the phone's public address.",
      "Compare the phone's SAs with 'imsedge ctl sas'.")
CAUSE(ESP_SEQUENCE_EXHAUSTED, "esp_sequence_exhausted", 0, "",
      "The SA has used the sequence numbers that are saved for it: the state store is failing, or its 4,095 blocks are spent and the phone must authenticate again.",
      CURE_AGAIN)
CAUSE(ESP_CRYPTO_FAILED, "esp_crypto_failed", 0, "",
      "The crypto library refused a packet.",
      "Set dataplane.crypto to openssl, and report it.")

CAUSE(TCP_MALFORMED, "tcp_malformed", 0, "",
      "A TCP header or one of its options is invalid.",
      CURE_PATH)
CAUSE(TCP_STRAY, "tcp_stray", 0, "",
      "A TCP segment belongs to no connection. That has ended, or is from before a restart.",
      CURE_NOTHING)
CAUSE(TCP_SUSPECT, "tcp_suspect", 0, "",
      "A reset, SYN or ACK does not fit its connection, and may be forged (RFC 5961).",
      CURE_NOTHING)
CAUSE(TCP_HANDSHAKE_UNFINISHED, "tcp_handshake_unfinished", 0, "",
      "A peer sent a SYN and never completed the handshake. Its address may be forged, or our answer may not reach it.",
      CURE_REACH)
CAUSE(CONNECTIONS_FULL, "connections_full", 0, "",
      "limits.connections is reached.",
      "Raise limits.connections.")
CAUSE(UNREGISTERED_CONNECTIONS_FULL, "unregistered_connections_full", 0, "",
      "Connections that have no registration have reached limits.pending_registrations, or their part of limits.connections.",
      "Block their sources. If they are your phones, raise those limits.")
CAUSE(CONNECTION_REFUSED, "connection_refused", 0, "",
      "The peer refused our TCP connection.",
      CURE_REACH)
CAUSE(CONNECT_TIMEOUT, "connect_timeout", 0, "",
      "The peer did not answer our SYN within sip.tcp.connect_timeout. A firewall may drop TCP.",
      CURE_REACH)
CAUSE(CONNECTION_RESET, "connection_reset", 0, "",
      "The peer reset a TCP connection.",
      CURE_NOTHING)
CAUSE(CONNECTION_DEAD, "connection_dead", 0, "",
      "The peer of an idle connection answered no keep-alive probe.",
      CURE_REACH)
CAUSE(CONNECTION_UNUSED, "connection_unused", 0, "",
      "An access connection had no registration for sip.tcp.unused_timeout, so we closed it.",
      CURE_NOTHING)
CAUSE(CONNECTION_GONE, "connection_gone", 0, "",
      "A message's connection has closed, and no new one can be made to that peer.",
      CURE_AGAIN)
CAUSE(CONNECTION_CONGESTED, "connection_congested", 0, "",
      "A message was not sent, because too much already waits for the peer of its connection.",
      CURE_REACH)
CAUSE(RECEIVER_STALLED, "receiver_stalled", 0, "",
      "A peer took none of our data for sip.tcp.stall_timeout, so we reset its connection.",
      CURE_REACH)
CAUSE(SENDER_STALLED, "sender_stalled", 0, "",
      "A message or a TLS handshake was not finished within sip.tcp.stall_timeout, so we reset its connection.",
      CURE_REACH)
CAUSE(STREAM_MEMORY_FULL, "stream_memory_full", 0, "",
      "The memory for TCP data is full.",
      "Raise limits.stream_memory.")
CAUSE(STREAM_UNFRAMEABLE, "stream_unframeable", 400, "Missing Or Wrong Content-Length",
      "A message on a connection has no single valid Content-Length, or is not SIP, so we closed the connection.",
      CURE_SENDER)
CAUSE(STREAM_MESSAGE_TOO_LARGE, "stream_message_too_large", 513, "Message Too Large",
      "A message on a connection is larger than sip.tcp.message_size, so we closed the connection.",
      "Raise sip.tcp.message_size.")
CAUSE(TLS_HANDSHAKE_FAILED, "tls_handshake_failed", 0, "",
      "The peer does not speak TLS 1.2 or 1.3, or has no cipher in common with us.",
      "Enable TLS 1.2 or later at the peer, and point it at tls.port.")
CAUSE(TLS_CERTIFICATE_REJECTED, "tls_certificate_rejected", 0, "",
      "The peer's certificate is missing, out of date, for another name, or not from the interface's tls.ca.",
      "Add the peer's authority to tls.ca and reload, or have its certificate renewed.")
CAUSE(TLS_CERTIFICATE_DISTRUSTED, "tls_certificate_distrusted", 0, "",
      "The peer does not accept our certificate. It may lack our CA, or tls.certificate may lack the chain.",
      "Give the peer our CA, and put the whole chain in tls.certificate.")
CAUSE(TLS_BROKEN, "tls_broken", 0, "",
      "A TLS record was altered or unexpected, or the peer sent a fatal alert.",
      CURE_PATH)
CAUSE(TLS_BUSY, "tls_busy", 0, "",
      "A worker has 4,096 TLS handshakes in progress, or no memory for another.",
      CURE_LOAD)
CAUSE(STUN_MALFORMED, "stun_malformed", 0, "",
      "A STUN message is not a well-formed Binding request.",
      CURE_SENDER)
CAUSE(NOT_SIP, "not_sip", 0, "",
      "The datagram has no SIP start line.",
      CURE_SENDER)
CAUSE(MESSAGE_REPAIRED, "message_repaired", 0, "",
      "A message was malformed in a way that left its meaning plain. It was taken, and is traced, in a repaired form.",
      "None is needed. A capture of the link shows the message as it came.")
CAUSE(BAD_START_LINE, "bad_start_line", 400, "Malformed Start Line",
      "The request line or status line breaks the grammar of RFC 3261 by more than its spacing.",
      CURE_SENDER)
CAUSE(BAD_VERSION, "bad_version", 505, "Version Not Supported",
      "The protocol version is not SIP/2.0.",
      CURE_SENDER)
CAUSE(BAD_LINE_END, "bad_line_end", 0, "",
      "A lone CR or LF may end a line for another element, so the message's headers cannot be told apart safely.",
      CURE_SENDER)
CAUSE(BAD_HEADER, "bad_header", 400, "Malformed Header",
      "The empty line is missing, Call-ID has a control character inside it, or a header that must be translated is malformed.",
      CURE_SENDER)
CAUSE(TOO_MANY_HEADERS, "too_many_headers", 513, "Too Many Headers",
      "The message has more than 250 header lines, or a request leaves no room among those for ours.",
      CURE_SENDER)
CAUSE(MISSING_HEADER, "missing_header", 400, "Missing Mandatory Header",
      "Via, From, To, Call-ID or CSeq is missing.",
      CURE_SENDER)
CAUSE(REPEATED_HEADER, "repeated_header", 400, "Repeated Single-Value Header",
      "Content-Length appears twice, or From, To, Call-ID or CSeq does with another value.",
      CURE_SENDER)
CAUSE(BAD_REQUEST_URI, "bad_request_uri", 400, "Malformed Request-URI",
      "The Request-URI is malformed.",
      CURE_SENDER)
CAUSE(BAD_VIA, "bad_via", 400, "Malformed Via",
      "The top Via has no readable protocol, host, port or branch, or a parameter that we rely on twice.",
      CURE_SENDER)
CAUSE(BAD_FROM, "bad_from", 400, "Malformed From",
      "From has no one URI that can be made out, or its tag is empty or given twice.",
      CURE_SENDER)
CAUSE(BAD_TO, "bad_to", 400, "Malformed To",
      "To has no one URI that can be made out, or its tag is empty or given twice.",
      CURE_SENDER)
CAUSE(BAD_CALL_ID, "bad_call_id", 400, "Malformed Call-ID",
      "Call-ID is empty, or holds a tab or a line end.",
      CURE_SENDER)
CAUSE(BAD_CSEQ, "bad_cseq", 400, "Malformed CSeq",
      "CSeq is malformed or out of range, or names another method than the request line.",
      CURE_SENDER)
CAUSE(BAD_MAX_FORWARDS, "bad_max_forwards", 400, "Malformed Max-Forwards",
      "Max-Forwards is not a number from 0 to 255, and the message is too long to be repaired.",
      CURE_SENDER)
CAUSE(BAD_CONTENT_LENGTH, "bad_content_length", 400, "Wrong Content-Length",
      "Content-Length is not a number, or exceeds what the datagram holds.",
      CURE_SENDER)
CAUSE(BAD_ROUTE, "bad_route", 400, "Malformed Route",
      "A Route or Record-Route has a malformed URI, or more than 32 entries.",
      CURE_SENDER)
CAUSE(BAD_CONTACT, "bad_contact", 400, "Malformed Contact",
      "The Contact of a REGISTER, or one that must be hidden, has a malformed URI or more than 32 entries.",
      CURE_SENDER)
CAUSE(BAD_AUTHORIZATION, "bad_authorization", 400, "Malformed Authorization",
      "Authorization has quotes that do not match, two usernames or responses, or more than 64 parameters.",
      CURE_SENDER)
CAUSE(MESSAGE_TOO_LARGE, "message_too_large", 513, "Message Too Large",
      "The message, with our headers added, passes a size limit.",
      CURE_SENDER)

CAUSE(UNSUPPORTED_SCHEME, "unsupported_scheme", 416, "Unsupported URI Scheme",
      "The Request-URI is not a sip, sips, tel or urn URI, nor from a phone an im, pres or mailto URI.",
      CURE_SENDER)
CAUSE(TOO_MANY_HOPS, "too_many_hops", 483, "Too Many Hops",
      "Max-Forwards is 0: the request may be looping.",
      "Look for a route that leads back to this node.")
CAUSE(UNSUPPORTED_EXTENSION, "unsupported_extension", 420, "Bad Extension",
      "Proxy-Require names an option tag that we do not know.",
      CURE_SENDER)
CAUSE(NOTHING_TO_CANCEL, "nothing_to_cancel", 481, "Call/Transaction Does Not Exist",
      "A CANCEL matches no INVITE transaction.",
      CURE_NOTHING)
CAUSE(STRAY_RESPONSE, "stray_response", 0, "",
      "A response matches no transaction, or comes from where the request did not go.",
      CURE_NOTHING)
CAUSE(RESPONSE_VIA_MISMATCH, "response_via_mismatch", 0, "",
      "The Via list of a response differs from that of its request.",
      CURE_SENDER)
CAUSE(REQUEST_TIMEOUT, "request_timeout", 408, "Request Timeout",
      "The next hop or the phone gave no final response in time.",
      CURE_REACH)
CAUSE(RINGING_TIMEOUT, "ringing_timeout", 0, "",
      "An INVITE rang for longer than timer C, so we cancelled it.",
      CURE_NOTHING)
CAUSE(CANCEL_TIMEOUT, "cancel_timeout", 487, "Request Terminated",
      "A cancelled INVITE got no usable final response in time.",
      CURE_NOTHING)
CAUSE(CORE_TIMEOUT, "core_timeout", 504, "Server Time-out",
      "The core did not answer, or no next hop took the REGISTER.",
      "Check that the I-CSCF is up, and that pcscf.next_hops names it: see 'imsedge ctl hops'.")
CAUSE(NEXT_HOP_UNUSABLE, "next_hop_unusable", 500, "Next Hop Unusable",
      "The core interface has no address of the next hop's family.",
      "Give the interface an address of that family.")
CAUSE(UNDELIVERABLE, "undeliverable", 500, "Next Hop Unreachable",
      "A request could not be sent over TCP or TLS. The connection's own cause says why.",
      CURE_REACH)
CAUSE(SECURE_ROUTE_MISSING, "secure_route_missing", 480, "SIPS Not Allowed",
      "A request asks for a secure transport, and its next hop can be reached only in clear.",
      "Give that hop TLS, or that phone an ealg other than null, or have the sender use a sip URI.")
CAUSE(NAME_UNRESOLVED, "name_unresolved", 504, "Next Hop Not Found",
      "DNS gave no usable address for the next hop. The log has the name.",
      "Add the name to DNS, or correct dns.servers.")
CAUSE(NAMES_BUSY, "names_busy", 503, "Service Unavailable",
      "Too many requests or names are waiting for DNS.",
      "Check that dns.servers answer promptly.")
CAUSE(CANCELLED_WHILE_WAITING, "cancelled_while_waiting", 487, "Request Terminated",
      "An INVITE was cancelled while it waited for DNS or for the control thread.",
      CURE_NOTHING)
CAUSE(TRANSACTIONS_FULL, "transactions_full", 503, "Service Unavailable",
      "The transaction table is full.",
      "Raise limits.transactions.")
CAUSE(MESSAGE_MEMORY_FULL, "message_memory_full", 503, "Service Unavailable",
      "The memory for messages in progress is full.",
      "Raise limits.message_memory.")
CAUSE(DIALOGS_FULL, "dialogs_full", 503, "Service Unavailable",
      "The node, the phone or one forked request has reached its limit of dialogs. A subscription is refused once three quarters of limits.dialogs are in use.",
      "Raise limits.dialogs or limits.dialogs_per_phone.")
CAUSE(SHARE_EXCEEDED, "share_exceeded", 503, "Service Unavailable",
      "A table is running short, and one phone, source or peer holds its share of it. The others are still served.",
      "Find the sender with 'imsedge ctl why'. If its traffic is wanted, raise the limit of the fullest table in 'imsedge ctl status'.")
CAUSE(OVERLOADED, "overloaded", 503, "Service Unavailable",
      "A worker has more work than it can do, and refuses some of what is new.",
      CURE_LOAD)
CAUSE(OVERLOAD_DROPPED, "overload_dropped", 0, "",
      "A worker is so overloaded that it drops new requests, as it has no time to refuse them all.",
      CURE_LOAD)
CAUSE(PHONE_RATE_EXCEEDED, "phone_rate_exceeded", 503, "Service Unavailable",
      "A phone sends more requests than overload.phone_rate allows.",
      "Trace the phone. If it is a large exchange, raise overload.phone_rate.")
CAUSE(SOURCE_RATE_EXCEEDED, "source_rate_exceeded", 503, "Service Unavailable",
      "One address or IPv6 prefix sends more requests without a registration than overload.source_rate allows.",
      "Block the source. If many phones share it, raise overload.source_rate or overload.ipv6_prefix.")
CAUSE(SOURCE_CONNECTIONS_FULL, "source_connections_full", 0, "",
      "One address or IPv6 prefix has as many connections without a registration as overload.connections_per_source allows.",
      "Block the source. If many phones share it, raise overload.connections_per_source.")
CAUSE(NEXT_HOP_OVERLOADED, "next_hop_overloaded", 503, "Service Unavailable",
      "The next hop has asked for fewer requests (RFC 7339), and there is no other to try.",
      "Look at the next hop's load, or name a further one.")
CAUSE(CONTROL_BUSY, "control_busy", 503, "Service Unavailable",
      "Too many messages are waiting for the control thread.",
      CURE_LOAD)
CAUSE(NO_ROLE, "no_role", 0, "",
      "No role serves SIP on this interface, or the source is outside pcscf.core_prefixes.",
      "Add the sender to pcscf.core_prefixes, or give the interface a role.")

CAUSE(UNPROTECTED, "unprotected", 0, "",
      "A message other than REGISTER came from the access side with no SA or IP association.",
      CURE_AGAIN)
CAUSE(TEMPORARY_SA_MISUSED, "temporary_sa_misused", 0, "",
      "A message other than REGISTER came on an SA whose authentication has not finished.",
      CURE_SENDER)
CAUSE(NOT_REGISTERED, "not_registered", 403, "Not Registered",
      "The phone has de-registered, or its registration has expired.",
      CURE_AGAIN)
CAUSE(SEC_AGREE_REQUIRED, "sec_agree_required", 421, "Extension Required",
      "A REGISTER offers no security agreement, and the interface allows no other mechanism.",
      "Turn IPsec on in the phone, or add digest or giba to the interface's authentication.")
CAUSE(MECHANISM_NOT_ALLOWED, "mechanism_not_allowed", 403, "Authentication Mechanism Not Allowed",
      "A REGISTER uses a mechanism that is not in the interface's authentication list.",
      "Add the mechanism to the interface's authentication.")
CAUSE(REGISTER_RELAYED, "register_relayed", 403, "Not Sent Directly",
      "A REGISTER that is authenticated by its address has more than one Via.",
      CURE_AGREEMENT)
CAUSE(NAT_WITHOUT_ENCAPSULATION, "nat_without_encapsulation", 0, "",
      "The phone is behind a NAT, as its Via differs from its source address, and ESP cannot cross that: it offers no UDP-enc-tun over IPv4.",
      "Take the NAT out from between the phone and this node, as by routing the phones' prefix here; or use TLS or digest.")
CAUSE(NAT_PORT_CLASH, "nat_port_clash", 400, "Protected Port In Use",
      "Another phone behind the same NAT address has one of the offered protected ports.",
      "Have the phone register again, so that it picks other ports.")
CAUSE(LINE_UNKNOWN, "line_unknown", 403, "Line Unknown",
      "The source address is not in pcscf.lines, and the interface allows no other mechanism for this REGISTER.",
      "Add the address to pcscf.lines.")
CAUSE(SECURITY_CLIENT_MISSING, "security_client_missing", 494, "Security Agreement Required",
      "A REGISTER has no Security-Client.",
      "Turn IPsec on in the phone, or add digest or giba to the interface's authentication.")
CAUSE(BAD_SECURITY_CLIENT, "bad_security_client", 400, "Malformed Security-Client",
      "Security-Client has no offer with valid SPIs and ports, and has a malformed one.",
      CURE_SENDER)
CAUSE(NO_COMMON_ALGORITHM, "no_common_algorithm", 494, "Security Agreement Required",
      "The phone offers no pair of algorithms from pcscf.ipsec.algorithms in the mode that it needs, nor another mechanism that the interface allows.",
      "Add a pair that the phone offers to pcscf.ipsec.algorithms.")
CAUSE(SECURITY_VERIFY_MISMATCH, "security_verify_mismatch", 494, "Security Agreement Required",
      "Security-Verify is missing, or differs from the Security-Server that we sent.",
      CURE_AGREEMENT)
CAUSE(SECURITY_CLIENT_MISMATCH, "security_client_mismatch", 494, "Security Agreement Required",
      "Security-Client differs from the one in the challenged REGISTER.",
      CURE_AGREEMENT)
CAUSE(PRIVATE_IDENTITY_MISSING, "private_identity_missing", 403, "Private Identity Missing",
      "A REGISTER has no Authorization with a username of 1 to 253 bytes.",
      CURE_SENDER)
CAUSE(PRIVATE_IDENTITY_MISMATCH, "private_identity_mismatch", 403, "Private Identity Mismatch",
      "Authorization names another private identity than the one that was challenged.",
      CURE_SENDER)
CAUSE(CHALLENGE_WITHOUT_KEYS, "challenge_without_keys", 500, "Challenge Without Keys",
      "The core's 401 has no valid ck and ik: it is not using IMS AKA for this user.",
      "Have the S-CSCF use AKAv1-MD5 for this user, and pass ck and ik.")
CAUSE(ACCEPTED_WITHOUT_CHALLENGE, "accepted_without_challenge", 500, "Accepted Without Challenge",
      "The core accepted an unprotected REGISTER, so the SAs or the TLS that the phone asked for cannot be set up.",
      "Have the S-CSCF challenge every unprotected REGISTER.")
CAUSE(BAD_REGISTER_RESPONSE, "bad_register_response", 500, "Unusable Registrar Response",
      "The core's response to REGISTER has more than 16,384 bytes, 128 identities or 16 Service-Route entries, or one of those entries has a URI that is beyond repair.",
      CURE_CORE)
CAUSE(CHALLENGE_UNANSWERED, "challenge_unanswered", 0, "",
      "A phone got its 401, and no REGISTER came from it inside the new SAs.",
      "Check that the SIM and the HSS have the same K and OPc, and that no firewall drops ESP.")
CAUSE(REGISTRATION_GONE, "registration_gone", 500, "Registration Gone",
      "The registration or its SAs ended while the REGISTER was in progress.",
      CURE_NOTHING)
CAUSE(REGISTRATIONS_FULL, "registrations_full", 503, "Service Unavailable",
      "limits.phones or limits.pending_registrations is reached.",
      "Raise limits.phones or limits.pending_registrations.")
CAUSE(TOO_MANY_BINDINGS, "too_many_bindings", 403, "Too Many Registrations",
      "The phone has registered 8 public identities separately already.",
      CURE_SENDER)
CAUSE(DRAINING, "draining", 305, "Use Proxy",
      "The node is being drained, so phones are sent to another P-CSCF.",
      "'imsedge ctl resume' ends that.")
CAUSE(NOT_READY, "not_ready", 503, "Service Unavailable",
      "An OPTIONS asked whether this node takes new work, and it does not. Further Warning headers name the reasons.",
      "See the problems in 'imsedge ctl status'.")
CAUSE(BORDER_DRAINING, "border_draining", 503, "Service Unavailable",
      "The node is being drained, so new requests are to cross another IBCF.",
      "'imsedge ctl resume' ends that.")
CAUSE(PEER_DRAINING, "peer_draining", 503, "Service Unavailable",
      "The peer that the request is from or for is being drained.",
      "'imsedge ctl resume PEER' ends that.")
CAUSE(NODE_STOPPING, "node_stopping", 503, "Service Unavailable",
      "The node is stopping. The call still rang after node.stop_timeout, or it came by TCP or TLS.",
      "Use 'imsedge ctl upgrade' for a restart. Else raise node.stop_timeout, or drain the node first.")
CAUSE(LEFT_FOR_NEXT_RUN, "left_for_next_run", 0, "",
      "The node is stopping, so a message is left for its retransmission, or an upgrade, to bring to the next run.",
      CURE_NOTHING)
CAUSE(SUBSCRIPTION_FAILED, "subscription_failed", 0, "",
      "Our SUBSCRIBE for a phone's registration state failed, so a de-registration by the network would go unnoticed.",
      "For a core without reg-event, set pcscf.reg_event to false.")
CAUSE(UNKNOWN_SUBSCRIPTION, "unknown_subscription", 481, "Subscription Does Not Exist",
      "A NOTIFY for us belongs to no subscription of ours.",
      CURE_NOTHING)
CAUSE(BAD_EVENT, "bad_event", 489, "Bad Event",
      "A NOTIFY for us is not of the reg event package.",
      CURE_CORE)
CAUSE(NOTIFY_OUT_OF_ORDER, "notify_out_of_order", 500, "CSeq Out Of Order",
      "A NOTIFY for us was overtaken by a later one.",
      CURE_NOTHING)
CAUSE(NOT_REGINFO, "not_reginfo", 415, "Unsupported Media Type",
      "The body of a NOTIFY for us is not plain application/reginfo+xml.",
      CURE_CORE)
CAUSE(BAD_REGINFO, "bad_reginfo", 400, "Malformed Registration State",
      "A NOTIFY for us lacks Subscription-State, or its XML is broken, has a document type or entities, or does not follow RFC 3680.",
      CURE_CORE)
CAUSE(REGINFO_TOO_LARGE, "reginfo_too_large", 400, "Registration State Too Large",
      "A NOTIFY for us has more than 32,768 bytes or 256 identities.",
      CURE_CORE)
CAUSE(EMERGENCY_UNSERVED, "emergency_unserved", 380, "Alternative Service",
      "An emergency request came, and pcscf.emergency has no next_hops.",
      "Set pcscf.emergency.next_hops.")
CAUSE(EMERGENCY_REDIRECTED, "emergency_redirected", 380, "Alternative Service",
      "An emergency request must go another way: the phone is abroad, asks for circuit-switched media, or needs an emergency registration.",
      CURE_NOTHING)
CAUSE(EMERGENCY_FAILED, "emergency_failed", 380, "Alternative Service",
      "No E-CSCF took an emergency request, or one refused a call that the phone does not know to be an emergency.",
      "Check that the E-CSCFs are up: see 'imsedge ctl hops'.")
CAUSE(EMERGENCY_CALLERS_FULL, "emergency_callers_full", 380, "Alternative Service",
      "limits.emergency_callers is reached.",
      "Raise limits.emergency_callers.")
CAUSE(NOT_AN_EMERGENCY, "not_an_emergency", 403, "Emergency Requests Only",
      "A phone used its emergency registration, or an address in pcscf.emergency.prefixes, for something else.",
      CURE_SENDER)
CAUSE(SERVICE_ROUTE_DEAD, "service_route_dead", 504, "Server Time-out",
      "The phone's S-CSCF did not answer, or fails its health checks. The phone is told to register again.",
      "Check that the S-CSCF is up, and reachable at its Service-Route: see 'imsedge ctl hops'.")
CAUSE(SDP_UNREADABLE, "sdp_unreadable", 488, "Not Acceptable Here",
      "pcscf.sdp is set, and a session description is encrypted, compressed or given twice, has a malformed m= line, or hides a line behind a lone CR.",
      CURE_SENDER)
CAUSE(SDP_MEDIA_NOT_ALLOWED, "sdp_media_not_allowed", 488, "Not Acceptable Here",
      "A session description has a kind of media that is not in pcscf.sdp.media.",
      CURE_SDP)
CAUSE(SDP_CODEC_NOT_ALLOWED, "sdp_codec_not_allowed", 488, "Not Acceptable Here",
      "A session description has a codec that is not in pcscf.sdp.media.",
      CURE_SDP)
CAUSE(SDP_BANDWIDTH_EXCEEDED, "sdp_bandwidth_exceeded", 488, "Not Acceptable Here",
      "A session description asks for more bandwidth than pcscf.sdp allows.",
      CURE_SDP)
CAUSE(BAD_SESSION_TIMER, "bad_session_timer", 0, "",
      "Session-Expires or Min-SE is repeated, or is not a number of seconds. The request went on with our own values.",
      CURE_SENDER)
CAUSE(SESSION_INTERVAL_TOO_SMALL, "session_interval_too_small", 422, "Session Interval Too Small",
      "Session-Expires is below the session_timer.minimum of pcscf or ibcf.",
      CURE_NOTHING)
CAUSE(SESSION_EXPIRED, "session_expired", 0, "",
      "A call was not refreshed within its Session-Expires, so the IBCF released it or the P-CSCF forgot it.",
      "Find out which side stopped refreshing: it may have lost coverage.")
CAUSE(DIALOG_TIMEOUT, "dialog_timeout", 0, "",
      "A call with no session timer had no request for sip.dialog_timeout, so the IBCF released it or the P-CSCF forgot it.",
      "Set a session_timer, so that dead calls end sooner.")
CAUSE(ACK_TIMEOUT, "ack_timeout", 0, "",
      "No ACK came for a call's answer, so we released the call.",
      "Trace the caller: the 2xx may not reach it, or its ACK may go another way than our Record-Route.")
CAUSE(DIALOG_LOST, "dialog_lost", 0, "",
      "A response such as 481 or 408 showed that one party had lost a call, and the other sent no BYE, so we released it.",
      "Find out why that party lost the call: it may have restarted.")
CAUSE(CALL_RELEASED, "call_released", 503, "Service Unavailable",
      "We released a call that was still being set up.",
      CURE_NOTHING)
CAUSE(SESSION_ENDED, "session_ended", 481, "Call/Transaction Does Not Exist",
      "A re-INVITE came for a call that has had its BYE.",
      CURE_NOTHING)
CAUSE(INVITE_PENDING, "invite_pending", 491, "Request Pending",
      "A re-INVITE came for a call whose first INVITE has no answer yet. Its sender will try again.",
      CURE_NOTHING)
CAUSE(DIALOG_RELEASED, "dialog_released", 481, "Call/Transaction Does Not Exist",
      "A request came for a call that we have released, or with SDP for an anchored call that has had its BYE.",
      CURE_NOTHING)
CAUSE(QOS_REFUSED, "qos_refused", 503, "Service Unavailable",
      "The policy server refused a call's media. The log and 'imsedge ctl qos' have its result code.",
      "In the PCRF or PCF, give this subscriber a rule for the call's media, such as QCI 1 for voice.")
CAUSE(QOS_BANDWIDTH_REFUSED, "qos_bandwidth_refused", 488, "Not Acceptable Here",
      "The policy server would grant less bandwidth than the call asks for.",
      "In the PCRF or PCF, raise this subscriber's bandwidth.")
CAUSE(QOS_NO_BANDWIDTH, "qos_no_bandwidth", 486, "Busy Here",
      "The policy server would grant no bandwidth at all.",
      "In the PCRF or PCF, raise this subscriber's bandwidth.")
CAUSE(QOS_PHONE_UNKNOWN, "qos_phone_unknown", 503, "Service Unavailable",
      "No policy server has a data session for the phone's address.",
      "Check pcscf.qos.choose, and that no NAT lies between the packet core and this node.")
CAUSE(QOS_UNAVAILABLE, "qos_unavailable", 503, "Service Unavailable",
      "No policy server is connected. The log says why, and pcscf.qos.when_unavailable whether calls go on.",
      CURE_POLICY_SERVER)
CAUSE(QOS_TIMEOUT, "qos_timeout", 503, "Service Unavailable",
      "The policy server did not answer within pcscf.qos.timeout.",
      CURE_POLICY_SERVER)
CAUSE(QOS_SERVER_ERROR, "qos_server_error", 503, "Service Unavailable",
      "The policy server, or a relay before it, is busy or could not serve a request. The log has its result code.",
      CURE_POLICY_SERVER)
CAUSE(QOS_BAD_ANSWER, "qos_bad_answer", 503, "Service Unavailable",
      "An answer of the policy server is malformed, too large, or lacks its result.",
      CURE_POLICY_SERVER)
CAUSE(QOS_BAD_MESSAGE, "qos_bad_message", 0, "",
      "A policy server sent a request that is malformed or that we do not serve, or bytes that are not of its protocol.",
      CURE_POLICY_SERVER)
CAUSE(QOS_STRAY_MESSAGE, "qos_stray_message", 0, "",
      "A policy server sent a late or duplicate answer, or a request about a session that we do not have.",
      CURE_NOTHING)
CAUSE(QOS_SESSION_FORGOTTEN, "qos_session_forgotten", 0, "",
      "The policy server no longer knew a session, so it was made again.",
      CURE_NOTHING)
CAUSE(QOS_SESSION_ABANDONED, "qos_session_abandoned", 0, "",
      "A session could not be ended at its policy server, which may keep its bearers.",
      CURE_POLICY_SERVER)
CAUSE(QOS_SESSIONS_FULL, "qos_sessions_full", 503, "Service Unavailable",
      "There is no room for another session with a policy server.",
      "Raise limits.dialogs.")
CAUSE(QOS_SDP_UNUSABLE, "qos_sdp_unusable", 488, "Not Acceptable Here",
      "No bearer can be asked for, as a session description has a malformed m= line, is encrypted or is over 16,384 bytes.",
      CURE_SENDER)
CAUSE(QOS_SIGNALLING_FAILED, "qos_signalling_failed", 503, "Service Unavailable",
      "The policy server did not grant a registration's signalling flows. Unless pcscf.qos.signalling is 'required', the registration goes on.",
      CURE_POLICY_SERVER)
CAUSE(GATEWAY_UNAVAILABLE, "gateway_unavailable", 503, "Service Unavailable",
      "No media gateway is up, or a call's own cannot be reached.",
      "Start rtpengine, and check that its listen-ng address is in media.gateways.")
CAUSE(GATEWAY_TIMEOUT, "gateway_timeout", 503, "Service Unavailable",
      "A media gateway did not answer within media.timeout.",
      CURE_GATEWAY)
CAUSE(GATEWAY_REFUSED, "gateway_refused", 503, "Service Unavailable",
      "A media gateway refused a call: it has no ports left, has reached a limit, or has lost the call.",
      CURE_GATEWAY)
CAUSE(GATEWAY_BAD_ANSWER, "gateway_bad_answer", 503, "Service Unavailable",
      "A media gateway's answer is malformed, or its SDP does not fit the one that it was given.",
      "Check that media.gateways names the listen-ng port of rtpengine 10.5 or later.")
CAUSE(GATEWAY_ADDRESS_INSIDE, "gateway_address_inside", 503, "Service Unavailable",
      "A media gateway has named an inside address for a peer from which the topology is hidden.",
      "Set that peer's media.interface to the name of the gateway's outer interface.")
CAUSE(GATEWAY_STRAY_ANSWER, "gateway_stray_answer", 0, "",
      "A media gateway sent a late or duplicate answer, or one to nothing that we have asked.",
      CURE_NOTHING)
CAUSE(GATEWAY_PORTS_ABANDONED, "gateway_ports_abandoned", 0, "",
      "A call's ports could not be freed, and are left to the gateway's own timers.",
      CURE_GATEWAY)
CAUSE(ANCHORS_FULL, "anchors_full", 503, "Service Unavailable",
      "There is no room for another call with anchored media.",
      "Raise limits.dialogs.")
CAUSE(ANCHOR_SDP_UNUSABLE, "anchor_sdp_unusable", 488, "Not Acceptable Here",
      "Media cannot be anchored, as a session description has a malformed m= line, is encrypted or too large, or has a name with no address, a loopback or a multicast address for its media.",
      CURE_SENDER)
CAUSE(MEDIA_STOPPED, "media_stopped", 0, "",
      "An anchored call that is not on hold had no RTP or RTCP for media.silence_timeout, or its gateway has forgotten it. It was released.",
      "If it never had audio, check that both parties can reach the gateway's ports.")
CAUSE(BEARER_LOST, "bearer_lost", 503, "Service Unavailable",
      "The policy server reported that a call has lost a bearer, or never got it.",
      "Check the radio coverage, and that the base station supports dedicated bearers.")
CAUSE(SIGNALLING_BEARER_LOST, "signalling_bearer_lost", 503, "Service Unavailable",
      "The policy server reported that the phone has lost its signalling bearer. Its calls are released, and it gets no new request until the bearer is back or it sends one itself.",
      "Check the radio coverage.")
CAUSE(CALL_BACKLOG_FULL, "call_backlog_full", 503, "Service Unavailable",
      "16 messages of one call are waiting for the policy server or the media gateway already.",
      "See 'imsedge ctl qos' and 'imsedge ctl gateways'.")
CAUSE(UNKNOWN_PEER, "unknown_peer", 0, "",
      "A request or a connection came to the border from an address, or with a certificate, that no peer has. It gets no answer.",
      "If it is a peer, add it to that peer's sources or certificate.")
CAUSE(NO_PEER, "no_peer", 404, "No Route To Destination",
      "No peer has the domain or the number that a request is for.",
      "Add the domain or the prefix to a peer.")
CAUSE(NO_EMERGENCY_PEER, "no_emergency_peer", 480, "No Route For Emergency Calls",
      "Our core sent an emergency request, and no peer takes those, nor all numbers or all domains.",
      "Name the peer in ibcf.emergency.peers.")
CAUSE(TRANSIT_FORBIDDEN, "transit_forbidden", 403, "Transit Forbidden",
      "A peer's request is for another peer, which its 'transit' does not list.",
      "If it should pass, add the other peer to its transit.")
CAUSE(ROUTE_FORBIDDEN, "route_forbidden", 403, "Route Forbidden",
      "A peer's request has a Route into our network that we have not given it, or leads outside that network.",
      "Have the peer send no Route of its own making.")
CAUSE(UNTRUSTED_REGISTER, "untrusted_register", 403, "Forbidden",
      "A peer that is not trusted sent a REGISTER.",
      "If its users roam here or ours there, make the peer trusted.")
CAUSE(UNTRUSTED_ORIG, "untrusted_orig", 403, "Forbidden",
      "A peer that is not trusted asked for originating services, with 'orig' in its Route.",
      "If it should have them, make the peer trusted.")
CAUSE(BORDER_TOKEN_MISSING, "border_token_missing", 403, "Not In This Dialog",
      "A peer's request inside a dialog lacks our Record-Route.",
      CURE_SENDER)
CAUSE(BORDER_TOKEN_FORGED, "border_token_forged", 403, "Token Invalid",
      "A token of the IBCF's was altered, or belongs to another dialog or peer.",
      CURE_SENDER)
CAUSE(BORDER_KEY_UNKNOWN, "border_key_unknown", 403, "Token Invalid",
      "A token of the IBCF's names a key that has expired, or that this node lacks.",
      "IBCFs that share a key file need the same ibcf.keys and the same time.")
CAUSE(BORDER_KEYS_MISSING, "border_keys_missing", 503, "Service Unavailable",
      "The IBCF has no key to make a token with: it is still starting, or the secret of this dialog has been removed.",
      "Keep an old secret in the key file until its dialogs have ended.")
CAUSE(PEER_CALLS_EXCEEDED, "peer_calls_exceeded", 503, "Service Unavailable",
      "A peer has as many calls as its limits.calls allows.",
      "Raise that peer's limits.calls.")
CAUSE(PEER_RATE_EXCEEDED, "peer_rate_exceeded", 503, "Service Unavailable",
      "Calls from or to a peer come faster than its limits.calls_per_second allows, or its other requests faster than limits.requests_per_second.",
      "Raise that peer's limits.calls_per_second or limits.requests_per_second.")
CAUSE(BORDER_CALLS_FULL, "border_calls_full", 503, "Service Unavailable",
      "The IBCF has no room for another call.",
      "Raise limits.dialogs, or see whether call records can be written.")
CAUSE(BORDER_TIMEOUT, "border_timeout", 504, "Server Time-out",
      "No hop of the peer, or of our own network, took a REGISTER that crossed the border.",
      "Check that the next hops are up: see 'imsedge ctl hops'.")
CAUSE(METHOD_SCREENED, "method_screened", 405, "Method Not Allowed",
      "A peer's screening does not allow this method.",
      CURE_SCREENING)
CAUSE(BODY_TOO_LARGE, "body_too_large", 413, "Request Entity Too Large",
      "A body is larger, or has more parts, than a peer's screening allows. A response keeps at most its SDP.",
      CURE_SCREENING)
CAUSE(BODY_TYPE_SCREENED, "body_type_screened", 415, "Unsupported Media Type",
      "A body or a part of it is required, and is of a type that a peer's screening does not allow.",
      CURE_SCREENING)
CAUSE(BODY_UNREADABLE, "body_unreadable", 400, "Malformed Body",
      "A multipart body that must be screened is malformed, encoded or nested too deep. A response keeps at most its SDP.",
      CURE_SENDER)
CAUSE(CODECS_SCREENED, "codecs_screened", 488, "Not Acceptable Here",
      "A peer's screening leaves no stream of an offer or answer, or a stream that it has a list for cannot be read.",
      CURE_SCREENING)
CAUSE(SDP_SCREENED, "sdp_screened", 488, "Not Acceptable Here",
      "A peer's screening forbids the SDP of a 2xx, a reliable provisional response or an ACK, so we ended the call.",
      CURE_SCREENING)
CAUSE(PRIVACY_UNAVAILABLE, "privacy_unavailable", 500, "Privacy Unavailable",
      "A request marks its privacy as critical, and asks for a kind that we cannot give.",
      CURE_SENDER)
CAUSE(OUT_OF_MEMORY, "out_of_memory", 503, "Service Unavailable",
      "The heap had no room for a registration, its identities or its subscription, or for anchored media.",
      "Give the process more memory, or lower limits.phones.")
CAUSE(STATE_NOT_SAVED, "state_not_saved", 503, "Registration Not Saved",
      "The state store did not take a registration in time, so its 200 could not leave.",
      "See 'imsedge ctl status' and the log: free some disk space, or bring Redis back.")
CAUSE(SERVICE_ROUTE_MISMATCH, "service_route_mismatch", 400, "Route Differs From Service-Route",
      "The Route of an initial request is not the Service-Route of the registration.",
      "Set pcscf.route_mismatch to replace.")
CAUSE(UNKNOWN_DIALOG, "unknown_dialog", 403, "Not In This Dialog",
      "The phone sent a request for a dialog that it is not part of, or that has ended.",
      CURE_NOTHING)
CAUSE(DIALOG_ROUTE_MISMATCH, "dialog_route_mismatch", 400, "Route Differs From Route Set",
      "The Route of a request in a dialog is not the dialog's route set.",
      CURE_SENDER)
CAUSE(RECORD_ROUTE_MISMATCH, "record_route_mismatch", 0, "",
      "The Record-Route of a phone's response differs from that of the request.",
      CURE_SENDER)
CAUSE(RESPONSE_DIALOG_MISMATCH, "response_dialog_mismatch", 0, "",
      "The Call-ID, From tag or CSeq of a response differs from that of its request, or a 2xx lacks its To tag.",
      CURE_SENDER)
CAUSE(FLOW_TOKEN_MISSING, "flow_token_missing", 403, "Flow Token Missing",
      "A request from the core has no Route with our Path or Record-Route URI on top.",
      CURE_CORE)
CAUSE(FLOW_TOKEN_FORGED, "flow_token_forged", 403, "Flow Token Invalid",
      "The flow token was altered, or made with another node's key.",
      "Keep the state directory across restarts, and check that the core sends to the node that the phone registered through.")
CAUSE(FLOW_GONE, "flow_gone", 430, "Flow Failed",
      "The flow token is ours, but its registration has ended, or its connection has closed.",
      CURE_AGAIN)
/* clang-format on */
