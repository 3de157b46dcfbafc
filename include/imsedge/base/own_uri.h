/* How a neighbour reaches us, as both planes write it. */
#pragma once

#include <imsedge/base/address.h>
#include <imsedge/base/token.h>

struct own_uri {
    struct text name;  /* host and port; empty if it cannot */
    uint8_t transport; /* enum transport_kind */
};

/* The name, and any transport but UDP. */
static inline void put_own_place(struct builder *out, struct own_uri self)
{
    put_text(out, self.name);
    if (self.transport != TRANSPORT_UDP) {
        PUT(out, ";transport=");
        put_string(out, transport_names[self.transport]);
    }
}

/* "<sip:TOKEN@PLACE", for the caller to end. */
static inline void put_own_start(struct builder *out, const struct token *token,
                                 struct own_uri self)
{
    PUT(out, "<sip:");
    put_text(out, token_text(token));
    PUT(out, "@");
    put_own_place(out, self);
}

/* For Path and Record-Route, with the "ob" parameter of RFC 5626 if asked. */
static inline void put_own_route(struct builder *out, const struct token *token,
                                 struct own_uri self, bool outbound)
{
    put_own_start(out, token, self);
    if (outbound)
        PUT(out, ";lr;ob>");
    else
        PUT(out, ";lr>");
}
