/* URIs as views: sip and sips (RFC 3261 19.1), tel (RFC 3966), urn, and any other as opaque. */
#pragma once

#include <imsedge/base/address.h>
#include <imsedge/policy/hops.h>

#include "sip/syntax.h"

enum { SIP_DEFAULT_PORT = 5060, SIP_DEFAULT_TLS_PORT = 5061 };

enum sip_scheme { SCHEME_OTHER, SCHEME_SIP, SCHEME_SIPS, SCHEME_TEL, SCHEME_URN };

struct sip_uri {
    struct text text;
    struct text user;       /* with its password; a tel URI's number; an opaque URI's rest */
    struct text host;       /* an IPv6 address has its brackets */
    struct text parameters; /* from the first semicolon */
    struct text headers;    /* from the question mark */
    uint16_t port;          /* 0 if there is none */
    enum sip_scheme scheme;
};

static inline bool sip_uri_is_sip(const struct sip_uri *uri)
{
    return uri->scheme == SCHEME_SIP || uri->scheme == SCHEME_SIPS;
}

/* Reads a host and returns its end, or NULL. */
static inline const char *sip_host_scan(const char *at, const char *end)
{
    if (at < end && *at == '[') {
        const char *close = sip_span(at + 1, end, &sip_ipv6_chars);
        return close > at + 2 && close < end && *close == ']' ? close + 1 : NULL;
    }
    const char *host_end = sip_span(at, end, &sip_host_chars);
    return host_end > at ? host_end : NULL;
}

/* Reads a port from 1 to 65535 and returns its end, or NULL. */
static inline const char *sip_port_scan(const char *at, const char *end, uint16_t *port)
{
    uint32_t value = 0;
    size_t digits = SIP_SHORT_CUTS ? sip_few_digits(at, &value) : 0;
    if (digits && at + digits <= end && value - 1 < UINT16_MAX) {
        *port = (uint16_t)value;
        return at + digits;
    }
    value = 0;
    for (unsigned digit; (digit = (uint8_t)*at - (unsigned)'0') <= 9 && at < end; at++)
        if ((value = value * 10 + digit) > UINT16_MAX)
            return NULL;
    *port = (uint16_t)value;
    return value ? at : NULL;
}

/* Reads the longest URI that starts at `at` and returns its end, or NULL. */
const char *sip_uri_scan(const char *at, const char *end, struct sip_uri *uri);
/* Reads a URI that is all of `text`. */
bool sip_uri_parse(struct text text, struct sip_uri *uri);

/* `value` may be NULL. */
bool sip_uri_parameter(const struct sip_uri *uri, struct text name, struct text *value);
/* The transport that a SIP URI asks for, UDP by default; TRANSPORT_COUNT for one that we lack. */
enum transport_kind sip_uri_transport(const struct sip_uri *uri);
/* Its port, or the default one of its transport. */
uint16_t sip_uri_port(const struct sip_uri *uri);
/* Where it points, if its maddr or host is an address. */
bool sip_uri_endpoint(const struct sip_uri *uri, struct endpoint *endpoint);
/* The same with its transport, if we have that. */
bool sip_uri_destination(const struct sip_uri *uri, struct destination *destination);

/* Where it points, if its maddr or host is a name and we have its transport. */
bool sip_uri_hop_name(const struct sip_uri *uri, struct hop_name *name);
/* Writes the number that a tel or SIP URI dials, without escapes, visual separators and parameters.
 * It stops where the builder is full. */
void sip_put_dialled(struct builder *out, const struct sip_uri *uri);
/* That number where it is written as digits, with a '+' in front at most; otherwise empty. */
struct text sip_plain_number(const struct sip_uri *uri);

/* RFC 3261 19.1.4, and RFC 3966 4 for tel. */
bool sip_uri_equal(const struct sip_uri *a, const struct sip_uri *b);
/* Stricter than that: neither has a parameter that the other lacks. */
bool sip_uri_parameters_equal(const struct sip_uri *a, const struct sip_uri *b);
/* As sip_uri_equal, for a URI that has not been decoded. */
bool sip_uri_equals_text(const struct sip_uri *uri, struct text other);
/* Names in any case; addresses by value (RFC 5954). */
bool sip_host_equal(struct text a, struct text b);

/* RFC 5031: urn:service:sos, or one of its sub-services. */
bool sip_uri_is_emergency(const struct sip_uri *uri);
