/* The "service information" that a policy server is told, whatever the protocol: a component for
 * each m-line that is to have a bearer, or one for a registration's signalling.
 *
 * A service does not change once it is made, and is freed with its last reference. Each function
 * that makes one returns NULL if memory is short. */
#pragma once

#include <imsedge/base/serializer.h>

#include "qos/description.h"

enum {
    SIGNALLING_COMPONENT = 0,
    COMPONENT_NUMBERS = MEDIA_LINE_LIMIT + 1,
    FLOWS_PER_COMPONENT = 2
};

enum gate { GATE_CLOSED, GATE_UPLINK, GATE_DOWNLINK, GATE_OPEN };

/* An unset address, or port 0, stands for any. */
struct flow_ends {
    struct endpoint phone;
    struct endpoint far;
};

/* Bandwidths are bit/s, or BANDWIDTH_UNSTATED. */
struct component {
    uint32_t uplink;
    uint32_t downlink;
    uint32_t rtcp_senders;
    uint32_t rtcp_receivers;
    uint32_t formats; /* a hash of those that the answer has */
    uint8_t number;   /* that of its m-line, from 1 */
    uint8_t kind;     /* enum media_kind */
    uint8_t protocol; /* 0 for any */
    uint8_t gate;     /* enum gate */
    uint32_t flow_count;
    struct flow_ends flows[FLOWS_PER_COMPONENT]; /* of media, the second is RTCP */

    /* These are not compared. */
    uint16_t codec_start[2];
    uint16_t codec_length[2];
};

struct service {
    uint32_t references;
    uint8_t count;
    bool is_preliminary : 1;       /* an offer in it has no answer yet */
    bool is_forked : 1;            /* it adds to what the call's other early dialogs have */
    struct component components[]; /* the codec texts follow */
};

/* `answer` may be NULL, which leaves the gates closed. `kinds` has a bit per enum media_kind. */
struct service *service_of_exchange(const struct description *offer,
                                    const struct description *answer, bool phone_offers,
                                    uint32_t kinds);

/* A new reference to a service with one component, for a phone's SIP flows. NULL if memory is
 * short. */
struct service *service_of_signalling(const struct flow_ends *flows, unsigned count);

/* `base` with the components that `offered` adds, and the larger bandwidths of the two. */
struct service *service_widened(const struct service *base, const struct service *offered);

/* With the components that have a bit in `numbers`, each no further open than `gates` allows.
 * That has an entry per m-line, or is NULL. */
struct service *service_narrowed(const struct service *service, uint32_t numbers,
                                 const uint8_t *gates, bool is_forked);

/* Of a call, for a handover. `*service` may be NULL, and is so before it is read. */
void service_serialize(struct serializer *serializer, struct service **service);

/* These three take NULL too. */
struct service *service_share(struct service *service);
void service_replace(struct service **holder, struct service *service);
bool service_equal(const struct service *a, const struct service *b);

/* A bit for the number of each component, or of each of one kind. */
uint32_t service_numbers(const struct service *service);
uint32_t service_numbers_of(const struct service *service, enum media_kind kind);

/* Whether some media of `wanted` gets through on what has been granted, if only with less
 * bandwidth. */
bool service_carries(const struct service *granted, const struct service *wanted);

/* Codec-Data (TS 29.214 5.3.7) of the offer (0) or the answer (1); may be empty. */
struct text service_codec(const struct service *service, const struct component *component,
                          unsigned party);

/* A Flow-Description (TS 29.214 5.3.8). */
enum { FILTER_SIZE = 160, FILTER_END_SIZE = 64 };

/* An address and a port, as a filter has them. */
struct filter_end {
    char text[FILTER_END_SIZE];
    uint8_t address_length;
    uint8_t length;
};

/* What a component's filters are made of. */
struct filters {
    uint8_t protocol;
    struct filter_end phone[FLOWS_PER_COMPONENT];
    struct filter_end far[FLOWS_PER_COMPONENT];
};

void service_prepare_filters(struct filters *filters, const struct component *component);
/* Writes one direction of a flow as an IPFilterRule (TS 29.214 5.3.8). */
void service_put_filter(struct builder *out, const struct filters *filters, unsigned flow,
                        bool is_uplink);
