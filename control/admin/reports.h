/* What the admin verbs answer, as JSON. Field names are released interface: see docs/operating.md.
 * The caller owns what is returned. */
#pragma once

#include "admin/server.h"

/* A request of a client's. A list comes a page at a time, so that a million stall nothing: the
 * reply's "next" is then the `cursor` of the next. */
struct inquiry {
    struct client *client;
    struct node *node;
    struct selector selector; /* from "user" and "aliases" */
    uint64_t cursor;
};

/* NULL if it replies later. */
typedef json_t *verb_report(const struct inquiry *inquiry);

/* `request` may be NULL or malformed; the reply then has "error". */
json_t *report_for(struct client *client, const json_t *request);

/* Text from the network, made safe for JSON and for terminals. */
json_t *report_text(struct text text);
/* Null where it is empty, or unset. */
json_t *report_optional(struct text text);
json_t *report_address(const struct ip_address *address);
json_t *report_peer(const struct node *node, unsigned realm);

json_t *report_error(const char *message);
json_t *report_standby(struct node *node);
/* Adds "problems" to `report`; and "warnings" and "reasons" where there are any. */
void report_findings(const struct node_health *health, json_t *report);
json_t *report_reloaded(const struct config *config);
/* The sum over every thread of one of the control thread's counters. */
json_int_t report_total(const struct node *node, const _Atomic uint64_t *ours);

verb_report report_status, report_counters, report_hops, report_qos, report_gateways;
/* registrations.c */
verb_report report_registrations, report_aliases, report_sas, export_sas, release_phones,
    deregister_phones;
/* dumps.c */
verb_report report_calls, report_matches, release_named_calls, report_incidents;
/* border.c */
json_t *report_keys(const struct node *node); /* once they have been read again */
verb_report report_peers, drain_peer, resume_peer, reload_keys;
/* trace.c */
verb_report start_trace;
