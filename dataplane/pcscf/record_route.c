/* Our place in a dialog's route: one entry with the flow token, which each side sees with the
 * address and port that it can reach (TS 24.229 5.2.6.3.3 step 5, 5.2.6.4.3 step 4). */
#include "pcscf/pcscf.h"

void record_route_add(struct request *request, bool outbound)
{
    struct builder *out = sip_edit_prepend(request->edit, HEADER_RECORD_ROUTE);
    PUT(out, "Record-Route: ");
    put_own_route(out, &request->flow->state.token, request->self, outbound);
    PUT(out, "\r\n");
}

/* A phone that calls itself has two entries with one token, so the direction matters. */
int record_route_find(const struct sip_addresses *record_route, const struct flow *flow,
                      bool from_top)
{
    for (unsigned step = 0; step < record_route->count; step++) {
        unsigned position = from_top ? step : record_route->count - 1 - step;
        if (text_equal(record_route->items[position].uri.user, token_text(&flow->state.token)))
            return (int)position;
    }
    return -1;
}

bool record_route_read(struct phone_message *context)
{
    struct response *response = context->response;
    struct sip_addresses *list = &context->record_route;
    if (context->has_record_route)
        return true;
    if (!sip_addresses_read(response->message, HEADER_RECORD_ROUTE, list)) {
        if (response_makes_dialog(response))
            return false;
        sip_edit_remove(response->edit, HEADERS(RECORD_ROUTE));
        list->count = 0;
    }
    context->has_record_route = true;
    context->own = record_route_find(list, context->flow, !phone_sent(response->transaction));
    return true;
}
