/* What our refusals say beyond their cause: TS 24.229 5.2.6.3.2A, 5.2.10.5 and 6.2, RFC 4028 6. */
#include "pcscf/pcscf.h"

struct alternative_service {
    const char *type;
    const char *reason;
    const char *action; /* or NULL */
};

/* 7.6. The phone believes it because we assert the URI that it has seen in Path. */
static void put_alternative(struct builder *out, const struct flow *flow,
                            struct alternative_service service)
{
    if (flow && flow->state.profile) {
        PUT(out, "P-Asserted-Identity: ");
        put_text(out, flow->state.profile->path);
        PUT(out, "\r\n");
    }
    char storage[REASON_SIZE + 512];
    struct builder body = BUILDER_OVER(storage);
    PUT(&body, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n<ims-3gpp "
               "version=\"1\"><alternative-service><type>");
    put_string(&body, service.type);
    PUT(&body, "</type><reason>");
    put_string(&body, service.reason);
    PUT(&body, "</reason>");
    if (service.action) {
        PUT(&body, "<action>");
        put_string(&body, service.action);
        PUT(&body, "</action>");
    }
    PUT(&body, "</alternative-service></ims-3gpp>\r\n");
    sip_put_body(out, TEXT("application/3gpp-ims+xml"), builder_text(&body));
}

static void explain_emergency(struct builder *out, const struct emergency_policy *policy,
                              const struct refusal *refusal)
{
    if (refusal->uri->scheme == SCHEME_URN) {
        PUT(out, "Contact: <");
        put_text(out, refusal->uri->text);
        PUT(out, ">\r\n");
    }
    /* Another registration would only lead to the same E-CSCFs. */
    bool asks = policy->ask_to_register && refusal->cause == CAUSE_EMERGENCY_REDIRECTED;
    put_alternative(out, refusal->flow,
                    (struct alternative_service){"emergency", policy->reason,
                                                 asks ? "emergency-registration" : NULL});
}

#define INSUFFICIENT_BANDWIDTH "Warning: 370 imsedge \"Insufficient bandwidth\"\r\n"

static void explain_media(struct builder *out, const struct proxy *proxy,
                          const struct refusal *refusal, uint32_t ceiling)
{
    const struct flow_state *state = &refusal->flow->state;
    char storage[12000];
    struct builder body = BUILDER_OVER(storage);
    sdp_policy_put_allowed(
        &body, &policy_of(proxy)->sdp, refusal->request,
        settings_address_seen_by(proxy->settings, state->interface, &state->phone.address),
        ceiling);
    /* RFC 3261 20.43. */
    if (refusal->cause == CAUSE_SDP_MEDIA_NOT_ALLOWED)
        PUT(out, "Warning: 304 imsedge \"Media type not available\"\r\n");
    else if (refusal->cause == CAUSE_SDP_CODEC_NOT_ALLOWED)
        PUT(out, "Warning: 305 imsedge \"Incompatible media format\"\r\n");
    else if (refusal->cause == CAUSE_SDP_BANDWIDTH_EXCEEDED || ceiling)
        PUT(out, INSUFFICIENT_BANDWIDTH);
    if (body.overflowed)
        PUT(out, SIP_NO_BODY);
    else
        sip_put_body(out, TEXT("application/sdp"), builder_text(&body));
}

void explain_refusal(struct role *role, const struct refusal *refusal, struct builder *out)
{
    const struct proxy *proxy = role->proxy;
    const struct pcscf_policy *policy = policy_of(proxy);
    const struct qos_verdict *verdict = &pcscf_of(role)->verdict;
    unsigned status = cause_describe(refusal->cause)->status;
    if (status == 380) {
        explain_emergency(out, &policy->emergency, refusal);
    } else if (status == 488 && refusal->flow) {
        explain_media(out, proxy, refusal, verdict->bandwidth);
    } else if (refusal->cause == CAUSE_QOS_NO_BANDWIDTH) {
        PUT(out, INSUFFICIENT_BANDWIDTH SIP_NO_BODY);
    } else if (refusal->cause == verdict->cause && verdict->retry_after) {
        PUT(out, "Retry-After: ");
        put_number(out, verdict->retry_after);
        PUT(out, "\r\n" SIP_NO_BODY);
    } else if (refusal->cause == CAUSE_SERVICE_ROUTE_DEAD) {
        put_alternative(out, refusal->flow,
                        (struct alternative_service){"restoration", policy->restoration_reason,
                                                     "initial-registration"});
    } else if (refusal->cause == CAUSE_SESSION_INTERVAL_TOO_SMALL) {
        session_timer_put_minimum(out, &policy->session_timer);
        PUT(out, SIP_NO_BODY);
    }
}
