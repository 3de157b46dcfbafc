/* What the files that read the sections ask of each other. */
#pragma once

#include "config/reader.h"

/* The tables that a row in another file names. */
extern const struct key interface_keys[], tls_keys[], client_tls_keys[], hop_keys[], store_keys[];
extern const struct key pcscf_keys[], emergency_keys[], user_keys[], priority_keys[], sdp_keys[],
    access_media_keys[], qos_keys[];
extern const struct key ibcf_keys[], border_priority_keys[], peer_keys[], peer_media_keys[],
    screening_keys[];

read_value read_interfaces; /* struct settings */
read_value read_pcscf;      /* struct pcscf_policy; the interfaces have been read */

read_value read_interface_name; /* uint32_t */
read_value read_session_timer;  /* struct session_timer_policy, by these keys: */
extern const struct key session_timer_keys[];
read_value read_stated_choice; /* as read_choice, but from 1 */
extern const char *const private_traffic_names[];
read_item read_codec; /* struct allowed_media */
/* The media of an m-line, in lower case. */
bool reader_media_kind(struct reader *reader, const yaml_node_t *node, char kind[NAME_SIZE]);

read_value read_ibcf;          /* struct ibcf_policy; the pcscf section has been read */
read_value read_peers;         /* likewise */
read_value read_screening;     /* struct screening[PEER_DIRECTIONS] */
read_item read_emergency_peer; /* struct ibcf_policy, whose peers have been read */
read_item read_routed_domain;  /* struct border_peer */
read_item read_routed_number;
read_value read_number_file;
/* What a peer is trusted for by name passes its list of allowed headers too. */
void screening_admit_trusted(struct border_peer *peer);
bool reader_number_prefix(struct reader *reader, const yaml_node_t *node,
                          char prefix[DIAL_STRING_SIZE]);

read_value read_lines;             /* struct lines */
read_value read_client_tls;        /* struct client_tls */
read_value read_tls;               /* struct tls_settings */
read_item read_dns_server;         /* struct dns_settings */
read_value read_hops;              /* struct hop_group; pcscf.core has been read */
read_value read_routed_hops;       /* likewise, for hops that are named in a Route */
read_value read_emergency;         /* struct emergency_policy */
read_value read_emergency_numbers; /* struct emergency_numbers */
read_value read_reason;            /* char[REASON_SIZE], escaped for XML */
read_value read_users;             /* struct configured_users */
read_value read_sdp;               /* struct sdp_policy */
read_value read_qos;               /* struct qos_settings */
/* Digits, '*' and '#', with a '+' in front at most; after that, visual separators are dropped. */
bool reader_dial_string(struct reader *reader, const yaml_node_t *node,
                        char digits[DIAL_STRING_SIZE]);
/* HOST or HOST:PORT, where an IPv6 address needs brackets to have a port. */
bool server_address_parse(struct text text, uint32_t port, struct server_address *server);
/* False for a mistyped address, which would otherwise pass for a name. */
bool host_is_name(const char *host);

/* False unless it is a SIP token, which may go into a message unquoted. */
bool token_copy(char token[NAME_SIZE], struct text text);
/* The default of pcscf.ipsec.algorithms. */
void pcscf_offer_all_suites(struct pcscf_policy *pcscf);
/* On any interface of pcscf.access. */
bool phones_may_use(const struct config *config, enum mechanism mechanism);
/* The default of pcscf.emergency.networks, once node.network has been read. */
void emergency_take_home_network(struct policy *policy);

/* values.c */

read_value read_path;       /* char[maximum] */
read_value read_domain;     /* char[DOMAIN_NAME_SIZE], in lower case and with no final dot */
read_value read_identifier; /* char[NAME_SIZE], a SIP token */
/* A path in the file is relative to the file. False if the result does not fit. */
bool resolve_path(const struct reader *reader, struct text path, char *resolved, size_t size);
/* For a key that takes free text: refuses an unquoted off, false, none and the like. */
bool reader_names_something(struct reader *reader, const yaml_node_t *node);
/* A host, or a network whose bits beyond its length are 0. */
bool reader_prefix(struct reader *reader, const yaml_node_t *node, struct ip_prefix *prefix);
/* The last or the first address of a prefix. */
struct ip_address prefix_with_host_bits(const struct ip_prefix *prefix, bool are_set);
/* IPv4 keeps a subnet's first and last address for itself, unless it has only two (RFC 3021). */
bool is_reserved_in(const struct ip_prefix *subnet, const struct ip_address *address);
/* As in 2001:db8::1:6379, which would pass for an address. */
bool has_unbracketed_port(struct text text, uint32_t usual_port);

/* shared_link.c */

/* Whether a device is a bare name of a link. */
bool shared_link_is_named_by(struct text text);
/* Gives the interface that device, with Linux's first address of each family and its routes. */
bool shared_link_find(struct reader *reader, const yaml_node_t *node,
                      struct interface_settings *interface);
/* Reads an address that Linux has on the link. */
bool shared_link_choose_address(struct reader *reader, const yaml_node_t *node,
                                const struct interface_settings *interface,
                                struct ip_prefix *chosen);
/* Once its section has been read: takes from Linux what that leaves out. */
bool shared_link_complete(struct reader *reader, const yaml_node_t *node,
                          struct interface_settings *interface);
/* Once the whole file has been read. */
void shared_links_list_ports(struct config *config);
/* Fails if any link is shared. */
bool shared_links_allow_standby(struct reader *reader, const yaml_node_t *node);

/* advertised.c: each takes a struct interface_settings, and they are read in this order */

read_item read_advertised, read_local_network;

/* border_trust.c */

read_item read_border_core_prefix; /* struct ibcf_policy, whose interfaces have been read */
/* Once the ibcf section has been read. */
bool border_complete_trust(struct reader *reader, const yaml_node_t *node);

/* effects.c */

/* Once the whole file has been read: refuses, or warns of, each key that would do nothing. */
bool check_effects(struct reader *reader, const yaml_node_t *root);

/* peer_trust.c: each takes a struct border_peer, and they are read in this order */

/* Those of a peer that is not trusted. */
void peer_trust_defaults(struct border_peer *peer, const struct config *config);
read_value read_trusted, read_roaming;
read_item read_trusted_header;
read_value read_hiding, read_also_hidden;
read_item read_revealed, read_default_privacy;
read_value read_keeps_privacy;
/* Once all the peers are known: gives those that are anchored by default their gateway interface.
 */
bool peers_complete_anchoring(struct reader *reader, const yaml_node_t *node);

/* hops.c */

read_value read_entry_hops; /* struct ibcf_policy: its next hops, plain and originating */
/* They are retired until a list has them again. */
void hops_inherit(struct policy *policy, const struct policy *previous);

/* media.c */

extern const struct key gateway_keys[], side_keys[];
read_value read_access_media; /* struct access_media; the media section has been read */
read_value read_peer_media;   /* struct peer_media; and so has ibcf.media */

/* overload.c */

extern const struct key overload_keys[];

/* store.c */

read_value read_store; /* struct store_settings; the ibcf section has been read */

/* limits.c */
enum { PENDING_REGISTRATION_LIMIT = 500000 };
/* Once the whole file has been read: gives the limits that it leaves out their defaults. */
void settle_limits(struct reader *reader, const yaml_node_t *root);
