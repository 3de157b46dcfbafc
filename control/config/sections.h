/* The sections that need more than a table. */
#pragma once

#include "config/reader.h"

read_value read_interfaces; /* struct settings */
read_value read_pcscf;      /* struct pcscf_policy; the interfaces have been read */

read_value read_lines;       /* struct lines */
read_value read_tls;         /* struct tls_settings */
read_value read_path;        /* char[maximum] */
read_value read_domain;      /* char[DOMAIN_NAME_SIZE], in lower case */
read_item read_dns_server;   /* struct dns_settings */
read_value read_hops;        /* struct hop_group; pcscf.core has been read */
read_value read_routed_hops; /* likewise, for hops that are named in a Route */
read_value read_emergency;   /* struct emergency_policy */
read_value read_reason;      /* char[REASON_SIZE], escaped for XML */
read_value read_users;       /* struct configured_users */
read_value read_priority;    /* struct priority_policy */
read_value read_sdp;         /* struct sdp_policy */
read_value read_qos;         /* struct pcscf_policy, and the configuration's qos */
/* Digits, '*' and '#', with a '+' in front at most; visual separators are dropped. */
bool reader_dial_string(struct reader *reader, const yaml_node_t *node,
                        char digits[DIAL_STRING_SIZE]);
bool reader_prefix(struct reader *reader, const yaml_node_t *node, struct ip_prefix *prefix);
/* False for a mistyped address, which would otherwise pass for a name. */
bool host_is_name(const char *host);

/* False unless it is a SIP token, which may go into a message unquoted. */
bool token_copy(char token[NAME_SIZE], struct text text);
void pcscf_defaults(struct pcscf_policy *pcscf);

/* A path in the file is relative to the file. False if the result does not fit. */
bool resolve_path(const struct reader *reader, struct text path, char *resolved, size_t size);
