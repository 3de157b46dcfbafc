/* How the configuration names a policy server, Redis or a Sentinel. */
#include "config/sections.h"

bool server_address_parse(struct text text, uint32_t port, struct server_address *server)
{
    struct ip_address address;
    const char *colon = memrchr(text.data, ':', text.length);
    if (has_unbracketed_port(text, port))
        return false;
    if (colon && !ip_parse(text, &address)) {
        if (!text_to_number(text_between(colon + 1, text_end(text)), UINT16_MAX, &port))
            return false;
        text = text_between(text.data, colon);
    }
    struct builder authority = BUILDER_OVER(server->authority);
    if (ip_parse(text, &address)) {
        put_address(&BUILDER_OVER(server->host), &address);
        put_host(&authority, &address);
    } else if (domain_copy(server->host, text) && host_is_name(server->host)) {
        put_string(&authority, server->host);
    } else {
        return false;
    }
    PUT(&authority, ":");
    put_number(&authority, port);
    server->port = (uint16_t)port;
    return port != 0;
}
