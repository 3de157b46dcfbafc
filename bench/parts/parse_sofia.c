#include "parse_sofia.h"

#include <stdio.h>

#include <sofia-sip/sip_header.h>

bool parse_with_sofia(const void *unused, struct text text, struct routing_fields *fields)
{
    (void)unused;
    msg_t *message = msg_make(sip_default_mclass(), 0, text.data, (ssize_t)text.length);
    const sip_t *sip = sip_object(message);
    bool good = sip && sip->sip_request && sip->sip_via && sip->sip_route && sip->sip_from &&
                sip->sip_to && sip->sip_call_id && sip->sip_cseq && sip->sip_max_forwards &&
                sip->sip_contact && sip->sip_payload;
    if (good && fields) {
        const sip_route_t *route = sip->sip_route;
        while (route->r_next)
            route = route->r_next;
        snprintf(fields->text, sizeof fields->text, "%s %s %s %s %s %s %s %u %lu %zu",
                 sip->sip_request->rq_url->url_user, sip->sip_via->v_branch, route->r_url->url_host,
                 sip->sip_from->a_tag, sip->sip_to->a_url->url_user, sip->sip_call_id->i_id,
                 sip->sip_contact->m_url->url_host, sip->sip_cseq->cs_seq,
                 sip->sip_max_forwards->mf_count, (size_t)sip->sip_payload->pl_len);
    }
    msg_destroy(message);
    return good;
}
