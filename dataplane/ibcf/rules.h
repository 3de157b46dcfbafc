/* The rules that a request and a response both meet, each in the form that a list has. */
#pragma once

#include "ibcf/calls.h"

static inline struct verdict rule_trust_domain(void *argument)
{
    struct border_message *context = argument;
    trust_domain_apply(context, context->request);
    return context_verdict(context);
}

static inline struct verdict rule_screen_headers(void *context)
{
    screen_headers(context);
    return context_verdict(context);
}

static inline struct verdict rule_screen_body(void *context)
{
    screen_body_unless_vital(context);
    return context_verdict(context);
}

static inline struct verdict rule_privacy(void *context)
{
    privacy_apply(context);
    return context_verdict(context);
}

static inline struct verdict rule_screen_numbers(void *argument)
{
    struct border_message *context = argument;
    screen_numbers(context, context->request);
    return context_verdict(context);
}

static inline struct verdict rule_hide_also(void *argument)
{
    struct border_message *context = argument;
    identifiers_translate(context, context->request ? context->request->transaction
                                                    : context->response->transaction);
    masks_apply(context);
    return context_verdict(context);
}

/* The three rules of media/hold.h. */

static inline struct verdict rule_wait_for_gateway(void *argument)
{
    struct border_message *context = argument;
    return context->anchor ? alg_wait_for_turn(context) : verdict_forward();
}

static inline struct verdict rule_ask_gateway(void *argument)
{
    struct border_message *context = argument;
    return context->anchor ? alg_ask(context) : verdict_forward();
}

static inline struct verdict rule_take_gateways_sdp(void *argument)
{
    struct border_message *context = argument;
    return context->anchor ? alg_take_gateways_sdp(context) : verdict_forward();
}
