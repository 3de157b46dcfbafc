/* Every reason for which a packet is dropped or a request refused. Counters, log lines, Warning
 * headers and docs/causes.md all come from this list, and released names never change.
 *
 * CAUSE(symbol, name, status, reason phrase, meaning); status 0 is a silent drop.
 * The includer defines CAUSE. */

/* clang-format off */
CAUSE(FRAME_MALFORMED, "frame_malformed", 0, "", "An Ethernet frame or ARP packet is cut short or inconsistent.")
CAUSE(FRAME_TRUNCATED, "frame_truncated", 0, "", "An IP packet is longer than its frame. Check the MTU, and turn off GRO and GSO on a veth peer. On af_packet an IPv4 datagram is limited to 20,000 bytes.")
CAUSE(NOT_FOR_US, "not_for_us", 0, "", "The destination MAC address, VLAN or IP address is not ours.")
CAUSE(PROTOCOL_UNSUPPORTED, "protocol_unsupported", 0, "", "The packet is not UDP, TCP, ESP, ARP, or an ICMP type that a host must handle.")
CAUSE(IP_MALFORMED, "ip_malformed", 0, "", "An IP header is invalid, or its source is not a unicast address.")
CAUSE(BAD_CHECKSUM, "bad_checksum", 0, "", "The IP, UDP, TCP or ICMP checksum is wrong.")
CAUSE(ICMP_MALFORMED, "icmp_malformed", 0, "", "An ICMP or neighbour discovery message is invalid, or quotes a packet that is not ours.")
CAUSE(UDP_MALFORMED, "udp_malformed", 0, "", "The UDP length does not fit the packet, or the source port is 0.")
CAUSE(PORT_CLOSED, "port_closed", 0, "", "Unprotected UDP or TCP came to a port that we do not serve.")
CAUSE(FRAGMENT_INVALID, "fragment_invalid", 0, "", "Fragments overlap, disagree on the length, or pass the size or count limit.")
CAUSE(FRAGMENT_DUPLICATE, "fragment_duplicate", 0, "", "A fragment came twice.")
CAUSE(FRAGMENT_TIMEOUT, "fragment_timeout", 0, "", "Some fragments of a datagram never came. A firewall on the path may drop them.")
CAUSE(FRAGMENT_EVICTED, "fragment_evicted", 0, "", "The reassembly table was full, so its oldest datagram was given up.")
CAUSE(NO_ROUTE, "no_route", 0, "", "The destination is off link and the interface has no gateway of its family.")
CAUSE(NEIGHBOUR_UNREACHABLE, "neighbour_unreachable", 0, "", "The next hop did not answer ARP or neighbour solicitations.")
CAUSE(NEIGHBOURS_FULL, "neighbours_full", 0, "", "The neighbour table, or the queue of packets that wait for an answer, is full.")
CAUSE(BUFFERS_EXHAUSTED, "buffers_exhausted", 0, "", "No packet buffer is free. Raise dataplane.buffers.")
CAUSE(TRANSMIT_QUEUE_FULL, "transmit_queue_full", 0, "", "The device took no more packets: its link is down or saturated.")
CAUSE(HANDOVER_FULL, "handover_full", 0, "", "The worker that owns the packet is too far behind.")

CAUSE(ESP_MALFORMED, "esp_malformed", 0, "", "An ESP packet's length or padding does not fit its algorithms. With bad padding, the cipher or CK differs.")
CAUSE(ESP_UNKNOWN_SPI, "esp_unknown_spi", 0, "", "No SA has this SPI and source address. The SA has ended, or a NAT is on the path.")
CAUSE(ESP_REPLAYED, "esp_replayed", 0, "", "The ESP sequence number was seen before, or lies behind the replay window.")
CAUSE(ESP_AUTHENTICATION_FAILED, "esp_authentication_failed", 0, "", "The ESP integrity check failed: the keys or algorithms differ, or the packet was altered.")
CAUSE(ESP_SELECTOR_MISMATCH, "esp_selector_mismatch", 0, "", "The mode, ports or inner addresses of an ESP packet are not its SA's. A tunnel's inner source must be the phone's public address.")
CAUSE(ESP_SEQUENCE_EXHAUSTED, "esp_sequence_exhausted", 0, "", "The SA has sent 2^32 - 1 packets. The phone must authenticate again.")
CAUSE(ESP_CRYPTO_FAILED, "esp_crypto_failed", 0, "", "The crypto library refused a packet.")

CAUSE(TCP_MALFORMED, "tcp_malformed", 0, "", "A TCP header or one of its options is invalid.")
CAUSE(TCP_STRAY, "tcp_stray", 0, "", "A TCP segment belongs to no connection. That has ended, or is from before a restart.")
CAUSE(TCP_SUSPECT, "tcp_suspect", 0, "", "A reset, SYN or ACK does not fit its connection, and may be forged (RFC 5961).")
CAUSE(TCP_HANDSHAKE_UNFINISHED, "tcp_handshake_unfinished", 0, "", "A peer sent a SYN and never completed the handshake. Its address may be forged, or our answer may not reach it.")
CAUSE(CONNECTIONS_FULL, "connections_full", 0, "", "limits.connections is reached, or limits.pending_registrations by connections that have no registration.")
CAUSE(CONNECTION_REFUSED, "connection_refused", 0, "", "The peer refused our TCP connection.")
CAUSE(CONNECT_TIMEOUT, "connect_timeout", 0, "", "The peer did not answer our SYN within sip.tcp.connect_timeout. A firewall may drop TCP.")
CAUSE(CONNECTION_RESET, "connection_reset", 0, "", "The peer reset a TCP connection.")
CAUSE(CONNECTION_DEAD, "connection_dead", 0, "", "The peer of an idle connection answered no keep-alive probe.")
CAUSE(CONNECTION_UNUSED, "connection_unused", 0, "", "An access connection had no registration for sip.tcp.unused_timeout, so we closed it.")
CAUSE(CONNECTION_GONE, "connection_gone", 0, "", "A message's connection has closed, and no new one can be made to that peer.")
CAUSE(CONNECTION_CONGESTED, "connection_congested", 0, "", "A message was not sent, because too much already waits for the peer of its connection.")
CAUSE(RECEIVER_STALLED, "receiver_stalled", 0, "", "A peer took none of our data for sip.tcp.stall_timeout, so we reset its connection.")
CAUSE(SENDER_STALLED, "sender_stalled", 0, "", "A message or a TLS handshake was not finished within sip.tcp.stall_timeout, so we reset its connection.")
CAUSE(STREAM_MEMORY_FULL, "stream_memory_full", 0, "", "The memory for TCP data is full. Raise limits.stream_memory.")
CAUSE(STREAM_UNFRAMEABLE, "stream_unframeable", 400, "Missing Or Wrong Content-Length", "A message on a connection has no single valid Content-Length, or is not SIP, so we closed the connection.")
CAUSE(STREAM_MESSAGE_TOO_LARGE, "stream_message_too_large", 513, "Message Too Large", "A message on a connection is larger than sip.tcp.message_size, so we closed the connection.")
CAUSE(TLS_HANDSHAKE_FAILED, "tls_handshake_failed", 0, "", "The peer does not speak TLS 1.2 or 1.3, or has no cipher in common with us.")
CAUSE(TLS_CERTIFICATE_REJECTED, "tls_certificate_rejected", 0, "", "The peer's certificate is missing, out of date, for another name, or not from the interface's tls.ca.")
CAUSE(TLS_CERTIFICATE_DISTRUSTED, "tls_certificate_distrusted", 0, "", "The peer does not accept our certificate. It may lack our CA, or tls.certificate may lack the chain.")
CAUSE(TLS_BROKEN, "tls_broken", 0, "", "A TLS record was altered or unexpected, or the peer sent a fatal alert.")
CAUSE(TLS_BUSY, "tls_busy", 0, "", "A worker has 4,096 TLS handshakes in progress, or no memory for another.")
CAUSE(STUN_MALFORMED, "stun_malformed", 0, "", "A STUN message is not a well-formed Binding request.")
CAUSE(NOT_SIP, "not_sip", 0, "", "The datagram has no SIP start line.")
CAUSE(BAD_START_LINE, "bad_start_line", 400, "Malformed Start Line", "The request line or status line breaks the grammar of RFC 3261.")
CAUSE(BAD_VERSION, "bad_version", 505, "Version Not Supported", "The protocol version is not SIP/2.0.")
CAUSE(BAD_LINE_END, "bad_line_end", 0, "", "A line ends in a lone CR or LF, so its headers cannot be told apart safely.")
CAUSE(BAD_HEADER, "bad_header", 400, "Malformed Header", "A header has no valid name or holds a control character, or the empty line is missing.")
CAUSE(TOO_MANY_HEADERS, "too_many_headers", 513, "Too Many Headers", "The message has more than 250 header lines, or a request leaves no room among those for ours.")
CAUSE(MISSING_HEADER, "missing_header", 400, "Missing Mandatory Header", "Via, From, To, Call-ID or CSeq is missing.")
CAUSE(REPEATED_HEADER, "repeated_header", 400, "Repeated Single-Value Header", "From, To, Call-ID, CSeq, Max-Forwards or Content-Length appears twice.")
CAUSE(BAD_REQUEST_URI, "bad_request_uri", 400, "Malformed Request-URI", "The Request-URI is malformed, or carries headers.")
CAUSE(BAD_VIA, "bad_via", 400, "Malformed Via", "The top Via is malformed.")
CAUSE(BAD_FROM, "bad_from", 400, "Malformed From", "From is malformed.")
CAUSE(BAD_TO, "bad_to", 400, "Malformed To", "To is malformed.")
CAUSE(BAD_CALL_ID, "bad_call_id", 400, "Malformed Call-ID", "Call-ID is empty, or holds a space or a byte outside ASCII.")
CAUSE(BAD_CSEQ, "bad_cseq", 400, "Malformed CSeq", "CSeq is malformed or out of range, or names another method than the request line.")
CAUSE(BAD_MAX_FORWARDS, "bad_max_forwards", 400, "Malformed Max-Forwards", "Max-Forwards is not a number from 0 to 255.")
CAUSE(BAD_CONTENT_LENGTH, "bad_content_length", 400, "Wrong Content-Length", "Content-Length is not a number, or exceeds what the datagram holds.")
CAUSE(BAD_ROUTE, "bad_route", 400, "Malformed Route", "A Route or Record-Route is malformed, or has more than 32 entries.")
CAUSE(BAD_CONTACT, "bad_contact", 400, "Malformed Contact", "The Contact of a REGISTER is malformed, or has more than 32 entries.")
CAUSE(BAD_AUTHORIZATION, "bad_authorization", 400, "Malformed Authorization", "Authorization is malformed, or repeats its username.")
CAUSE(MESSAGE_TOO_LARGE, "message_too_large", 513, "Message Too Large", "The message, with our headers added, passes a size limit.")

CAUSE(UNSUPPORTED_SCHEME, "unsupported_scheme", 416, "Unsupported URI Scheme", "The Request-URI is not a sip, sips, tel or urn URI.")
CAUSE(TOO_MANY_HOPS, "too_many_hops", 483, "Too Many Hops", "Max-Forwards is 0: the request may be looping.")
CAUSE(UNSUPPORTED_EXTENSION, "unsupported_extension", 420, "Bad Extension", "Proxy-Require names an extension other than sec-agree or path.")
CAUSE(NOTHING_TO_CANCEL, "nothing_to_cancel", 481, "Call/Transaction Does Not Exist", "A CANCEL matches no INVITE transaction.")
CAUSE(STRAY_RESPONSE, "stray_response", 0, "", "A response matches no transaction, or comes from where the request did not go.")
CAUSE(RESPONSE_VIA_MISMATCH, "response_via_mismatch", 0, "", "The Via list of a response differs from that of its request.")
CAUSE(REQUEST_TIMEOUT, "request_timeout", 408, "Request Timeout", "The next hop or the phone gave no final response in time.")
CAUSE(RINGING_TIMEOUT, "ringing_timeout", 0, "", "An INVITE rang for longer than timer C, so we cancelled it.")
CAUSE(CANCEL_TIMEOUT, "cancel_timeout", 487, "Request Terminated", "A cancelled INVITE got no usable final response in time.")
CAUSE(CORE_TIMEOUT, "core_timeout", 504, "Server Time-out", "The core did not answer, or no next hop took the REGISTER.")
CAUSE(NEXT_HOP_UNUSABLE, "next_hop_unusable", 500, "Next Hop Unusable", "The core interface has no address of the next hop's family.")
CAUSE(UNDELIVERABLE, "undeliverable", 500, "Next Hop Unreachable", "A request could not be sent over TCP or TLS. The connection's own cause says why.")
CAUSE(NAME_UNRESOLVED, "name_unresolved", 504, "Next Hop Not Found",
      "DNS gave no usable address for the next hop. The log has the name.")
CAUSE(NAMES_BUSY, "names_busy", 503, "Service Unavailable",
      "Too many requests or names are waiting for DNS.")
CAUSE(CANCELLED_WHILE_WAITING, "cancelled_while_waiting", 487, "Request Terminated",
      "An INVITE was cancelled while it waited for DNS or for the control thread.")
CAUSE(TRANSACTIONS_FULL, "transactions_full", 503, "Service Unavailable", "The transaction table is full. Raise limits.transactions.")
CAUSE(MESSAGE_MEMORY_FULL, "message_memory_full", 503, "Service Unavailable", "The memory for messages in progress is full. Raise limits.message_memory.")
CAUSE(DIALOGS_FULL, "dialogs_full", 503, "Service Unavailable", "The node, the phone or one forked request has reached its limit of dialogs.")
CAUSE(CONTROL_BUSY, "control_busy", 503, "Service Unavailable", "Too many messages are waiting for the control thread.")
CAUSE(NO_ROLE, "no_role", 0, "", "No role serves SIP on this interface, or the source is outside pcscf.core_prefixes.")

CAUSE(UNPROTECTED, "unprotected", 0, "", "A message other than REGISTER came from the access side with no SA or IP association.")
CAUSE(TEMPORARY_SA_MISUSED, "temporary_sa_misused", 0, "", "A message other than REGISTER came on an SA whose authentication has not finished.")
CAUSE(NOT_REGISTERED, "not_registered", 403, "Not Registered", "The phone has de-registered, or its registration has expired.")
CAUSE(SEC_AGREE_REQUIRED, "sec_agree_required", 421, "Extension Required", "A REGISTER offers no security agreement, and the interface allows no other mechanism.")
CAUSE(MECHANISM_NOT_ALLOWED, "mechanism_not_allowed", 403, "Authentication Mechanism Not Allowed", "A REGISTER uses a mechanism that is not in the interface's authentication list.")
CAUSE(REGISTER_RELAYED, "register_relayed", 403, "Not Sent Directly", "A REGISTER that is authenticated by its address has more than one Via.")
CAUSE(NAT_WITHOUT_ENCAPSULATION, "nat_without_encapsulation", 0, "", "The phone is behind a NAT, as its Via differs from its source address, and ESP cannot cross that: it offers no UDP-enc-tun over IPv4.")
CAUSE(NAT_PORT_CLASH, "nat_port_clash", 400, "Protected Port In Use", "Another phone behind the same NAT address has one of the offered protected ports.")
CAUSE(LINE_UNKNOWN, "line_unknown", 403, "Line Unknown", "The source address is not in pcscf.lines, and the interface allows no other mechanism for this REGISTER.")
CAUSE(SECURITY_CLIENT_MISSING, "security_client_missing", 494, "Security Agreement Required", "A REGISTER has no Security-Client.")
CAUSE(BAD_SECURITY_CLIENT, "bad_security_client", 400, "Malformed Security-Client", "Security-Client is malformed, or an offer lacks valid SPIs and ports.")
CAUSE(NO_COMMON_ALGORITHM, "no_common_algorithm", 494, "Security Agreement Required", "The phone offers no pair of algorithms from pcscf.ipsec.algorithms in the mode that it needs, nor another mechanism that the interface allows.")
CAUSE(SECURITY_VERIFY_MISMATCH, "security_verify_mismatch", 494, "Security Agreement Required", "Security-Verify is missing, or differs from the Security-Server that we sent.")
CAUSE(SECURITY_CLIENT_MISMATCH, "security_client_mismatch", 494, "Security Agreement Required", "Security-Client differs from the one in the challenged REGISTER.")
CAUSE(PRIVATE_IDENTITY_MISSING, "private_identity_missing", 403, "Private Identity Missing", "A REGISTER has no Authorization with a username of 1 to 253 bytes.")
CAUSE(PRIVATE_IDENTITY_MISMATCH, "private_identity_mismatch", 403, "Private Identity Mismatch", "Authorization names another private identity than the one that was challenged.")
CAUSE(CHALLENGE_WITHOUT_KEYS, "challenge_without_keys", 500, "Challenge Without Keys", "The core's 401 has no valid ck and ik: it is not using IMS AKA for this user.")
CAUSE(ACCEPTED_WITHOUT_CHALLENGE, "accepted_without_challenge", 500, "Accepted Without Challenge", "The core accepted an unprotected REGISTER, so the SAs or the TLS that the phone asked for cannot be set up.")
CAUSE(BAD_REGISTER_RESPONSE, "bad_register_response", 500, "Unusable Registrar Response", "The core's response to REGISTER has a malformed header, or too many identities.")
CAUSE(REGISTRATION_GONE, "registration_gone", 500, "Registration Gone", "The registration or its SAs ended while the REGISTER was in progress.")
CAUSE(REGISTRATIONS_FULL, "registrations_full", 503, "Service Unavailable", "limits.phones or limits.pending_registrations is reached.")
CAUSE(TOO_MANY_BINDINGS, "too_many_bindings", 403, "Too Many Registrations", "The phone has registered 8 public identities separately already.")
CAUSE(DRAINING, "draining", 305, "Use Proxy",
      "The node is being drained, so phones are sent to another P-CSCF. 'imsedge ctl resume' ends that.")
CAUSE(SUBSCRIPTION_FAILED, "subscription_failed", 0, "",
      "Our SUBSCRIBE for a phone's registration state failed, so a de-registration by the network would go unnoticed. For a core without reg-event, set pcscf.reg_event to false.")
CAUSE(UNKNOWN_SUBSCRIPTION, "unknown_subscription", 481, "Subscription Does Not Exist",
      "A NOTIFY for us belongs to no subscription of ours.")
CAUSE(BAD_EVENT, "bad_event", 489, "Bad Event",
      "A NOTIFY for us is not of the reg event package.")
CAUSE(NOTIFY_OUT_OF_ORDER, "notify_out_of_order", 500, "CSeq Out Of Order",
      "A NOTIFY for us was overtaken by a later one.")
CAUSE(NOT_REGINFO, "not_reginfo", 415, "Unsupported Media Type",
      "The body of a NOTIFY for us is not plain application/reginfo+xml.")
CAUSE(BAD_REGINFO, "bad_reginfo", 400, "Malformed Registration State",
      "A NOTIFY for us lacks Subscription-State, or its XML is broken, has a document type or entities, or does not follow RFC 3680.")
CAUSE(REGINFO_TOO_LARGE, "reginfo_too_large", 400, "Registration State Too Large",
      "A NOTIFY for us has more than 32,768 bytes or 256 identities.")
CAUSE(EMERGENCY_UNSERVED, "emergency_unserved", 380, "Alternative Service",
      "An emergency request came, and pcscf.emergency has no next_hops.")
CAUSE(EMERGENCY_REDIRECTED, "emergency_redirected", 380, "Alternative Service",
      "An emergency request must go another way: the phone is abroad, asks for circuit-switched media, or needs an emergency registration.")
CAUSE(EMERGENCY_FAILED, "emergency_failed", 380, "Alternative Service",
      "No E-CSCF took an emergency request, or one refused a call that the phone does not know to be an emergency.")
CAUSE(EMERGENCY_CALLERS_FULL, "emergency_callers_full", 380, "Alternative Service",
      "limits.emergency_callers is reached.")
CAUSE(NOT_AN_EMERGENCY, "not_an_emergency", 403, "Emergency Requests Only",
      "A phone used its emergency registration, or an address in pcscf.emergency.prefixes, for something else.")
CAUSE(SERVICE_ROUTE_DEAD, "service_route_dead", 504, "Server Time-out",
      "The phone's S-CSCF did not answer, or fails its health checks. The phone is told to register again.")
CAUSE(SDP_UNREADABLE, "sdp_unreadable", 488, "Not Acceptable Here",
      "pcscf.sdp is set, and a session description is malformed, encrypted, compressed or given twice.")
CAUSE(SDP_MEDIA_NOT_ALLOWED, "sdp_media_not_allowed", 488, "Not Acceptable Here",
      "A session description has a kind of media that is not in pcscf.sdp.media.")
CAUSE(SDP_CODEC_NOT_ALLOWED, "sdp_codec_not_allowed", 488, "Not Acceptable Here",
      "A session description has a codec that is not in pcscf.sdp.media.")
CAUSE(SDP_BANDWIDTH_EXCEEDED, "sdp_bandwidth_exceeded", 488, "Not Acceptable Here",
      "A session description asks for more bandwidth than pcscf.sdp allows.")
CAUSE(BAD_SESSION_TIMER, "bad_session_timer", 400, "Malformed Session Timer",
      "Session-Expires or Min-SE is not a number of seconds.")
CAUSE(SESSION_INTERVAL_TOO_SMALL, "session_interval_too_small", 422, "Session Interval Too Small",
      "Session-Expires is below pcscf.session_timer.minimum.")
CAUSE(SESSION_EXPIRED, "session_expired", 0, "",
      "A call was not refreshed within its Session-Expires, so we forgot it.")
CAUSE(DIALOG_TIMEOUT, "dialog_timeout", 0, "",
      "A call with no session timer had no request for sip.dialog_timeout, so we forgot it.")
CAUSE(CALL_RELEASED, "call_released", 503, "Service Unavailable",
      "We released a call that was still being set up.")
CAUSE(DIALOG_RELEASED, "dialog_released", 481, "Call/Transaction Does Not Exist",
      "A request came for a call that we have released.")
CAUSE(QOS_REFUSED, "qos_refused", 503, "Service Unavailable",
      "The policy server refused a call's media. The log and 'imsedge ctl qos' have its result code.")
CAUSE(QOS_BANDWIDTH_REFUSED, "qos_bandwidth_refused", 488, "Not Acceptable Here",
      "The policy server would grant less bandwidth than the call asks for.")
CAUSE(QOS_NO_BANDWIDTH, "qos_no_bandwidth", 486, "Busy Here",
      "The policy server would grant no bandwidth at all.")
CAUSE(QOS_PHONE_UNKNOWN, "qos_phone_unknown", 503, "Service Unavailable",
      "No policy server has a data session for the phone's address. Check pcscf.qos.choose, and that no NAT lies between the packet core and this node.")
CAUSE(QOS_UNAVAILABLE, "qos_unavailable", 503, "Service Unavailable",
      "No policy server is connected. The log says why, and pcscf.qos.when_unavailable whether calls go on.")
CAUSE(QOS_TIMEOUT, "qos_timeout", 503, "Service Unavailable",
      "The policy server did not answer within pcscf.qos.timeout.")
CAUSE(QOS_SERVER_ERROR, "qos_server_error", 503, "Service Unavailable",
      "The policy server, or a relay before it, is busy or could not serve a request. The log has its result code.")
CAUSE(QOS_BAD_ANSWER, "qos_bad_answer", 503, "Service Unavailable",
      "An answer of the policy server is malformed, too large, or lacks its result.")
CAUSE(QOS_BAD_MESSAGE, "qos_bad_message", 0, "",
      "A policy server sent a request that is malformed or that we do not serve, or bytes that are not of its protocol.")
CAUSE(QOS_STRAY_MESSAGE, "qos_stray_message", 0, "",
      "A policy server sent a late or duplicate answer, or a request about a session that we do not have.")
CAUSE(QOS_SESSION_FORGOTTEN, "qos_session_forgotten", 0, "",
      "The policy server no longer knew a session, so it was made again.")
CAUSE(QOS_SESSION_ABANDONED, "qos_session_abandoned", 0, "",
      "A session could not be ended at its policy server, which may keep its bearers.")
CAUSE(QOS_SESSIONS_FULL, "qos_sessions_full", 503, "Service Unavailable",
      "There is no room for another session with a policy server. Raise limits.dialogs.")
CAUSE(QOS_SDP_UNUSABLE, "qos_sdp_unusable", 488, "Not Acceptable Here",
      "No bearer can be asked for, as a session description is malformed, encrypted or over 16,384 bytes.")
CAUSE(QOS_SIGNALLING_FAILED, "qos_signalling_failed", 503, "Service Unavailable",
      "The policy server did not grant a registration's signalling flows. Unless pcscf.qos.signalling is 'required', the registration goes on.")
CAUSE(BEARER_LOST, "bearer_lost", 503, "Service Unavailable",
      "The policy server reported that a call has lost a bearer, or never got it.")
CAUSE(SIGNALLING_BEARER_LOST, "signalling_bearer_lost", 503, "Service Unavailable",
      "The policy server reported that the phone has lost its signalling bearer. Its calls are released, and it gets no new request until the bearer is back or it sends one itself.")
CAUSE(CALL_BACKLOG_FULL, "call_backlog_full", 503, "Service Unavailable",
      "16 messages of one call are waiting for the policy server already.")
CAUSE(UNKNOWN_PEER, "unknown_peer", 0, "",
      "A request or a connection came to the border from an address, or with a certificate, that no peer has. It gets no answer.")
CAUSE(NO_PEER, "no_peer", 404, "No Route To Destination",
      "No peer has the domain or the number that a request is for.")
CAUSE(TRANSIT_FORBIDDEN, "transit_forbidden", 403, "Transit Forbidden",
      "A peer's request is for another peer, which its 'transit' does not list.")
CAUSE(ROUTE_FORBIDDEN, "route_forbidden", 403, "Route Forbidden",
      "A peer's request has a Route into our network that we have not given it, or leads outside that network.")
CAUSE(UNTRUSTED_REGISTER, "untrusted_register", 403, "Forbidden",
      "A peer that is not trusted sent a REGISTER.")
CAUSE(UNTRUSTED_ORIG, "untrusted_orig", 403, "Forbidden",
      "A peer that is not trusted asked for originating services, with 'orig' in its Route.")
CAUSE(BORDER_TOKEN_MISSING, "border_token_missing", 403, "Not In This Dialog",
      "A peer's request inside a dialog lacks our Record-Route.")
CAUSE(BORDER_TOKEN_FORGED, "border_token_forged", 403, "Token Invalid",
      "A token of the IBCF's was altered, or belongs to another dialog or peer.")
CAUSE(BORDER_KEY_UNKNOWN, "border_key_unknown", 403, "Token Invalid",
      "A token of the IBCF's names a key that has expired, or that this node lacks. IBCFs that share a key file need the same ibcf.keys and the same time.")
CAUSE(BORDER_KEYS_MISSING, "border_keys_missing", 503, "Service Unavailable",
      "The IBCF has no key to make a token with: it is still starting, or the secret of this dialog has been removed.")
CAUSE(PEER_CALLS_EXCEEDED, "peer_calls_exceeded", 503, "Service Unavailable",
      "A peer has as many calls as its limits.calls allows.")
CAUSE(PEER_RATE_EXCEEDED, "peer_rate_exceeded", 503, "Service Unavailable",
      "Calls from or to a peer come faster than its limits.calls_per_second allows.")
CAUSE(BORDER_CALLS_FULL, "border_calls_full", 503, "Service Unavailable",
      "The IBCF has no room for another call. Raise limits.dialogs, or see whether call records can be written.")
CAUSE(BORDER_TIMEOUT, "border_timeout", 504, "Server Time-out",
      "No hop of the peer, or of our own network, took a REGISTER that crossed the border.")
CAUSE(METHOD_SCREENED, "method_screened", 405, "Method Not Allowed",
      "A peer's screening does not allow this method.")
CAUSE(BODY_TOO_LARGE, "body_too_large", 413, "Request Entity Too Large",
      "A body is larger, or has more parts, than a peer's screening allows. A response passes without it.")
CAUSE(BODY_TYPE_SCREENED, "body_type_screened", 415, "Unsupported Media Type",
      "A body or a part of it is required, and is of a type that a peer's screening does not allow.")
CAUSE(BODY_UNREADABLE, "body_unreadable", 400, "Malformed Body",
      "A multipart body that must be screened is malformed, encoded or nested too deep. A response passes without it.")
CAUSE(CODECS_SCREENED, "codecs_screened", 488, "Not Acceptable Here",
      "A peer's screening leaves no stream of an offer, or its SDP cannot be read. A response with such SDP passes without it.")
CAUSE(PRIVACY_UNAVAILABLE, "privacy_unavailable", 500, "Privacy Unavailable",
      "A request marks its privacy as critical, and asks for a kind that we cannot give.")
CAUSE(SERVICE_ROUTE_MISMATCH, "service_route_mismatch", 400, "Route Differs From Service-Route", "The Route of an initial request is not the Service-Route of the registration.")
CAUSE(UNKNOWN_DIALOG, "unknown_dialog", 403, "Not In This Dialog", "The phone sent a request for a dialog that it is not part of, or that has ended.")
CAUSE(DIALOG_ROUTE_MISMATCH, "dialog_route_mismatch", 400, "Route Differs From Route Set", "The Route of a request in a dialog is not the dialog's route set.")
CAUSE(RECORD_ROUTE_MISMATCH, "record_route_mismatch", 0, "", "The Record-Route of a phone's response differs from that of the request.")
CAUSE(RESPONSE_DIALOG_MISMATCH, "response_dialog_mismatch", 0, "", "The Call-ID, From tag or CSeq of a response differs from that of its request, or a 2xx lacks its To tag.")
CAUSE(FLOW_TOKEN_MISSING, "flow_token_missing", 403, "Flow Token Missing", "A request from the core has no Route with our Path or Record-Route URI on top.")
CAUSE(FLOW_TOKEN_FORGED, "flow_token_forged", 403, "Flow Token Invalid", "The flow token was altered, or made with another node's key.")
CAUSE(FLOW_GONE, "flow_gone", 430, "Flow Failed", "The flow token is ours, but its registration has ended, or its connection has closed.")
/* clang-format on */
