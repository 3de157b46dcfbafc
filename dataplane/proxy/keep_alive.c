/* Keep-alives over UDP (RFC 5626 3.5). Those of a connection never get this far. */
#include "proxy/internal.h"
#include "sip/repair.h"
#include "sip/stun.h"

static void answer_stun(struct proxy *proxy, const struct arrival *arrival)
{
    const struct origin *origin = &arrival->origin;
    char answer[STUN_ANSWER_LIMIT];
    struct builder out = BUILDER_OVER(answer);
    if (!stun_put_answer(&out, arrival->text, &origin->source)) {
        count_cause(proxy->counters, CAUSE_STUN_MALFORMED, &origin->source.address);
        return;
    }
    struct hop back = {.interface = origin->interface, .endpoint = origin->source};
    if (origin->sa_set)
        back = (struct hop){.is_flow = true, .flow = origin->flow, .sa_set = origin->sa_set};
    count(proxy->counters, COUNTER_KEEP_ALIVES_RECEIVED);
    transport_send_text(proxy->transport, builder_text(&out), &back);
}

bool keep_alive_receive(struct proxy *proxy, const struct arrival *arrival)
{
    if (arrival->origin.transport != TRANSPORT_UDP)
        return false;
    if (stun_is_message(arrival->text))
        answer_stun(proxy, arrival);
    else if (!sip_skip_padding(arrival->text).length)
        count(proxy->counters, COUNTER_KEEP_ALIVES_RECEIVED);
    else
        return false;
    return true;
}
