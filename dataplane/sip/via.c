#include "sip/via.h"

/* Protocol name, version and transport, with space allowed around the slashes. */
static const char *scan_protocol(const char *at, const char *end, struct text *transport)
{
    unsigned part = 0;
    if (end - at > 12 && memcmp(at, "SIP/2.0/UDP ", 12) == 0 && at[12] > ' ') {
        *transport = (struct text){at + 8, 3};
        return at + 12;
    }
    if (end - at > 8 && memcmp(at, "SIP/2.0/", 8) == 0) {
        at += 8;
        part = 2;
    }
    for (;; part++) {
        at = sip_skip_space(at, end);
        *transport = text_between(at, sip_span(at, end, &sip_token_chars));
        at = sip_skip_space(at + transport->length, end);
        if (!transport->length || at == end)
            return NULL;
        if (part == 2)
            return at;
        if (*at++ != '/')
            return NULL;
    }
}

static const char *scan_sent_by(const char *at, const char *end, struct sip_via *via)
{
    const char *host_end = sip_host_scan(at, end);
    if (!host_end)
        return NULL;
    via->host = text_between(at, host_end);
    via->port = 0;
    at = sip_skip_space(host_end, end);
    if (at == end || *at != ':')
        return host_end;
    return sip_port_scan(sip_skip_space(at + 1, end), end, &via->port);
}

/* Nearly every Via starts its parameters so, and knowing the name saves waiting for its scan. */
static void take_plain_branch(struct text *rest, struct text *branch)
{
    if (!text_starts_with(*rest, TEXT(";branch=z")))
        return;
    const char *start = rest->data + strlen(";branch="), *end = text_end(*rest);
    *branch = text_between(start, sip_span(start, end, &sip_value_chars));
    *rest = text_between(start + branch->length, end);
}

bool sip_via_next(struct text *rest, struct sip_via *via)
{
    const char *start = rest->data, *end = text_end(*rest);
    const char *at = scan_protocol(start, end, &via->transport);
    if (!at || !(at = scan_sent_by(at, end, via)))
        return false;

    struct text after = text_between(at, end);
    struct sip_parameter parameter;
    const struct text none = {at, 0}; /* not in a chain: see sip_uri_scan */
    via->branch = none;
    via->received = none;
    via->rport = none;
    take_plain_branch(&after, &via->branch);
    while (sip_parameter_next(&after, &parameter)) {
        struct text *field = SIP_TOKEN_IS(parameter.name, "branch")     ? &via->branch
                             : SIP_TOKEN_IS(parameter.name, "rport")    ? &via->rport
                             : SIP_TOKEN_IS(parameter.name, "received") ? &via->received
                                                                        : NULL;
        if (!field)
            continue;
        /* The next element might read the copy that we did not correct. */
        if (field->length)
            return false;
        *field = field == &via->branch ? parameter.value : sip_parameter_text(&parameter);
    }
    via->parameters = text_between(at, after.data);
    via->text = text_between(start, after.data);
    *rest = after;
    return sip_list_advance(rest);
}

/* Comparing is quadratic in the count, so values with more than this differ unless identical. */
enum { PARAMETER_LIMIT = 32 };

static bool parameters_within(struct text some, struct text others)
{
    struct sip_parameter parameter;
    struct text value;
    for (unsigned count = 1; sip_parameter_next(&some, &parameter); count++)
        if (count > PARAMETER_LIMIT || !sip_parameter_find(others, parameter.name, &value) ||
            !text_equal_nocase(parameter.value, value))
            return false;
    return true;
}

bool sip_via_equal(const struct sip_via *a, const struct sip_via *b)
{
    return text_equal(a->text, b->text) ||
           (text_equal_nocase(a->transport, b->transport) && sip_host_equal(a->host, b->host) &&
            a->port == b->port && parameters_within(a->parameters, b->parameters) &&
            parameters_within(b->parameters, a->parameters));
}
