#include <imsedge/policy/lines.h>

/* TS 24.229 7.2A.4.2. */
static const char *location_parameter(const char *access_type)
{
    if (strcasestr(access_type, "DSL"))
        return ";dsl-location=\"";
    return strcasestr(access_type, "PON") ? ";fiber-location=\"" : ";eth-location=\"";
}

void put_access_network(struct builder *out, const char *access_type, const struct line *line)
{
    PUT(out, "P-Access-Network-Info: ");
    put_string(out, access_type);
    if (line) {
        put_string(out, location_parameter(access_type));
        put_string(out, line->identity);
        PUT(out, "\"");
    }
    PUT(out, ";network-provided\r\n");
}
