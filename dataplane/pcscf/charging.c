/* TS 24.229 4.5, 5.2.7.4 and 5.2.9: charging correlation. */
#include "pcscf/pcscf.h"

/* Random, so that workers, nodes and restarts need no agreement to stay unique. */
void charging_put_icid(struct builder *out, struct proxy *proxy)
{
    uint8_t icid[16];
    random_fill(proxy->random, icid, sizeof icid);
    put_hex(out, icid, sizeof icid);
}

void charging_add_vector(struct request *request)
{
    const struct media_call *call =
        media_call_of(pcscf_of(request->role)->media, request->transaction);
    struct builder *out = sip_edit_append(request->edit);
    PUT(out, "P-Charging-Vector: icid-value=");
    if (call)
        put_string(out, call->facts.icid);
    else
        charging_put_icid(out, request->proxy);
    if (request->message->method == METHOD_REGISTER) {
        PUT(out, ";orig-ioi=\"Type 1 "); /* 7.2A.5.2.1 */
        put_string(out, request->proxy->policy->network);
        PUT(out, "\"");
    }
    PUT(out, "\r\n");
}

/* In the first message that can carry it, and with each INVITE and UPDATE. */
void charging_add_access_info(struct sip_edit *edit, struct proxy *proxy, struct media_call *call)
{
    const struct sip_message *message = edit->message;
    if (!call || !call->charging.first || !call->facts.icid[0] || message->method == METHOD_ACK)
        return;
    bool is_due = (message->method == METHOD_INVITE || message->method == METHOD_UPDATE) &&
                  (message->is_request || message->status / 100 == 2);
    if (!is_due && !call->has_fresh_charging)
        return;
    call->has_fresh_charging = false;
    struct builder *out = sip_edit_append(edit);
    PUT(out, "P-Charging-Vector: icid-value=");
    put_string(out, call->facts.icid);
    PUT(out, ";");
    put_text(out, store_get(&proxy->store, call->charging, &proxy->scratch));
    PUT(out, "\r\n");
}
