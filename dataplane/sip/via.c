#include "sip/via.h"

/* Protocol name, version and transport, with space allowed around the slashes. */
static const char *scan_protocol(const char *at, const char *end, struct text *transport)
{
    for (unsigned part = 0;; part++) {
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

__attribute__((noinline)) static bool take_any(struct text *rest, struct sip_via *via)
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

/* Moves `at` past a literal, if that is there. */
static inline bool passes(const char **at, const char *end, struct text literal)
{
    if (*at + literal.length > end || memcmp(*at, literal.data, literal.length) != 0)
        return false;
    *at += literal.length;
    return true;
}

/* Moves `at` past ";NAME=VALUE" if that is there, and returns it from its name on. */
static inline struct text passes_parameter(const char **at, const char *end, struct text start)
{
    const char *value = *at, *name = *at + 1;
    if (!passes(&value, end, start) || value == end || !charset_has(&sip_value_chars, *value))
        return (struct text){0};
    *at = sip_span(value, end, &sip_value_chars);
    return text_between(name, *at);
}

/* The usual one has single spaces, and a branch with "received", "rport" or our own offer of
 * overload control beside it. False for any other, with `rest` unchanged. */
static inline bool take_usual(struct text *rest, struct sip_via *via)
{
    const char *at = rest->data, *end = text_end(*rest);
    if (!passes(&at, end, TEXT("SIP/2.0/")) ||
        !(passes(&at, end, TEXT("UDP ")) || passes(&at, end, TEXT("TCP ")) ||
          passes(&at, end, TEXT("TLS "))))
        return false;
    const char *host = at;
    if (!(at = sip_host_scan(host, end)))
        return false;
    via->host = text_between(host, at);
    via->port = 0;
    if (passes(&at, end, TEXT(":")) && !(at = sip_port_scan(at, end, &via->port)))
        return false;

    const char *parameters = at;
    const struct text none = {parameters, 0};
    struct text rport = passes(&at, end, TEXT(";rport")) ? text_between(parameters + 1, at) : none;
    if (!passes(&at, end, TEXT(";branch=z")))
        return false;
    const char *branch = at - 1;
    at = sip_span(at, end, &sip_value_chars);
    via->branch = text_between(branch, at);
    struct text received = {0};
    if (at < end && !passes(&at, end, TEXT(SIP_OVERLOAD_OFFER))) {
        received = passes_parameter(&at, end, TEXT(";received="));
        struct text numbered = rport.length ? none : passes_parameter(&at, end, TEXT(";rport="));
        if (numbered.length)
            rport = numbered;
        else if (!rport.length && passes(&at, end, TEXT(";rport")))
            rport = text_between(at - strlen("rport"), at);
        if (!received.length)
            received = passes_parameter(&at, end, TEXT(";received="));
    }
    struct text after = text_between(at, end);
    if (after.length && (*at != ',' || !sip_list_advance(&after)))
        return false;

    via->text = text_between(rest->data, at);
    via->transport = (struct text){host - strlen("UDP "), strlen("UDP")};
    via->parameters = text_between(parameters, at);
    via->received = received.length ? received : none;
    via->rport = rport;
    *rest = after;
    return true;
}

bool sip_via_next(struct text *rest, struct sip_via *via)
{
    return (SIP_SHORT_CUTS && take_usual(rest, via)) || take_any(rest, via);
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
