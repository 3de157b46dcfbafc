/* What a policy server says about a session, in an answer or unasked, whatever the protocol. */
#pragma once

#include "qos/service.h"

enum { REPORTED_BEARER_LIMIT = 9, CHARGING_ID_SIZE = 16 }; /* 7.2A.5 numbers them with one digit */

enum packet_core { CORE_UNSTATED, CORE_GPRS, CORE_EPS, CORE_5GS };

#define ALL_COMPONENTS UINT32_MAX

struct reported_bearer {
    uint32_t flows; /* see report_flow(); 0 for all of the session's */
    uint8_t id_length;
    uint8_t id[CHARGING_ID_SIZE];
};

struct report {
    /* A bit per component number. */
    uint32_t lost;
    uint32_t recovered;

    bool is_aborted;
    bool has_moved_to_cs; /* which is why it is aborted; the call goes on there */
    uint8_t access_class; /* enum access_class */
    uint8_t core;         /* enum packet_core */
    struct ip_address gateway;
    unsigned bearer_count;
    struct reported_bearer bearers[REPORTED_BEARER_LIMIT];
};

/* The bit of a flow, counted from 1, or with 0 those of the whole component. None for numbers that
 * we never use. */
uint32_t report_flow(uint32_t component, uint32_t flow);

static inline uint32_t report_component(uint32_t number)
{
    return number < COMPONENT_NUMBERS ? 1U << number : 0;
}

/* The access-network-charging-info of TS 24.229 7.2A.5. */
void report_put_charging(struct builder *out, const struct report *report,
                         const struct service *service);
