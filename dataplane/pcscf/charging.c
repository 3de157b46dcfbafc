/* TS 24.229 4.5: charging correlation. */
#include "pcscf/pcscf.h"

void charging_add_vector(struct request *request)
{
    /* Random, so that workers, nodes and restarts need no agreement to stay unique. */
    uint8_t icid[16];
    random_fill(request->proxy->random, icid, sizeof icid);
    struct builder *out = sip_edit_append(request->edit);
    PUT(out, "P-Charging-Vector: icid-value=");
    put_hex(out, icid, sizeof icid);
    if (request->message->method == METHOD_REGISTER) {
        PUT(out, ";orig-ioi=\"Type 1 "); /* 7.2A.5.2.1 */
        put_string(out, request->proxy->policy->network);
        PUT(out, "\"");
    }
    PUT(out, "\r\n");
}
