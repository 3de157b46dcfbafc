/* A parsed message: views into the caller's buffer, which must outlive it. The start line and the
 * headers that every proxy needs are decoded and checked; the rest is decoded when asked for. */
#pragma once

#include "sip/name_addr.h"
#include "sip/scanner.h"
#include "sip/via.h"

#define SIP_METHOD_LIST(X) \
    X(INVITE) \
    X(ACK) \
    X(BYE) \
    X(CANCEL) \
    X(REGISTER) \
    X(PRACK) \
    X(UPDATE) \
    X(SUBSCRIBE) \
    X(NOTIFY) \
    X(REFER) \
    X(MESSAGE) \
    X(OPTIONS) \
    X(PUBLISH) \
    X(INFO)

#define AS_METHOD(name) METHOD_##name,
enum sip_method { METHOD_OTHER, SIP_METHOD_LIST(AS_METHOD) METHOD_COUNT };
#undef AS_METHOD

static inline bool method_makes_dialog(enum sip_method method)
{
    return method == METHOD_INVITE || method == METHOD_SUBSCRIBE || method == METHOD_REFER;
}

static inline bool method_refreshes_target(enum sip_method method)
{
    return method_makes_dialog(method) || method == METHOD_UPDATE || method == METHOD_NOTIFY;
}

static inline bool method_may_negotiate(enum sip_method method)
{
    return method == METHOD_INVITE || method == METHOD_UPDATE || method == METHOD_PRACK;
}

/* After an empty one for METHOD_OTHER, and with NULL at the end. */
extern const char *const sip_method_names[METHOD_COUNT + 1];

struct sip_message {
    struct text text; /* without what a datagram holds beyond Content-Length (RFC 3261 18.3) */
    bool is_request;
    bool has_via; /* `via` is decoded; matters after a fault alone */
    uint16_t status;
    enum sip_method method; /* of a response: that in CSeq */
    struct text method_name;
    struct sip_uri uri;
    struct sip_via via;
    struct text later_vias;    /* what follows the top Via in its header line */
    struct sip_name_addr from; /* of a response: only the tags of these two */
    struct sip_name_addr to;
    struct text call_id;
    uint32_t cseq;
    int max_forwards; /* -1 if there is none */
    struct text body;
    struct sip_head head;
};

/* After a fault, `text`, `is_request`, `method`, `has_via`, `to.tag` and `head` are still valid:
 * enough to answer a request. */
enum cause sip_parse(const struct sip_scanner *scanner, struct text text,
                     struct sip_message *message);

/* For a message that we have written: finds its headers and its body, and decodes nothing else.
 * False if they cannot be found. */
bool sip_parse_outline(const struct sip_scanner *scanner, struct text text,
                       struct sip_message *message);

/* Copies a message that has parsed with no fault, at a tenth of the cost of parsing it again. Its
 * text goes to `storage`, which has room for that and SIP_PADDING. */
void sip_message_copy(struct sip_message *copy, char *storage, const struct sip_message *message);

static inline bool sip_has(const struct sip_message *message, enum sip_header_id id)
{
    return message->head.first[id] != 0;
}

static inline const struct sip_header *sip_header_numbered(const struct sip_message *message,
                                                           unsigned number)
{
    return number ? &message->head.headers[number] : NULL;
}

static inline const struct sip_header *sip_first(const struct sip_message *message,
                                                 enum sip_header_id id)
{
    return sip_header_numbered(message, message->head.first[id]);
}

static inline bool sip_repeats(const struct sip_message *message, enum sip_header_id id)
{
    return sip_has(message, id) && sip_first(message, id)->next;
}

#define SIP_FOR_EACH_HEADER(header, message, id) \
    for (const struct sip_header *(header) = sip_first(message, id); (header); \
         (header) = sip_header_numbered(message, (header)->next))

/* With its name and its CRLF. */
static inline struct text sip_header_line(const struct sip_message *message,
                                          const struct sip_header *header)
{
    return text_between(message->text.data + header->start, message->text.data + header->end);
}

static inline struct text sip_header_name(const struct sip_message *message,
                                          const struct sip_header *header)
{
    return text_trim(
        text_between(message->text.data + header->start, message->text.data + header->value - 1));
}

static inline struct text sip_header_value(const struct sip_message *message,
                                           const struct sip_header *header)
{
    const char *start = message->text.data + header->value;
    const char *end = message->text.data + header->end - strlen("\r\n");
    if (__builtin_expect(SIP_SHORT_CUTS && start[0] == ' ' && start[1] > ' ' && end[-1] > ' ', 1))
        return text_between(start + 1, end);
    return sip_trim(text_between(start, end));
}

/* The value of the first such header; empty if there is none. */
static inline struct text sip_value(const struct sip_message *message, enum sip_header_id id)
{
    const struct sip_header *header = sip_first(message, id);
    return header ? sip_header_value(message, header) : (struct text){message->text.data, 0};
}

static inline bool sip_has_second_via(const struct sip_message *message)
{
    return message->later_vias.length || sip_repeats(message, HEADER_VIA);
}

/* Walks the comma-separated values of every header with one id. */
struct sip_values {
    const struct sip_message *message;
    unsigned next_header;
    struct text rest;
};

static inline struct sip_values sip_values_of(const struct sip_message *message,
                                              enum sip_header_id id)
{
    return (struct sip_values){message, message->head.first[id], {message->text.data, 0}};
}

/* Makes `rest` start at a value. False when there are no more. */
static inline bool sip_values_refill(struct sip_values *values)
{
    while (!values->rest.length && values->next_header) {
        const struct sip_header *header = sip_header_numbered(values->message, values->next_header);
        values->rest = sip_header_value(values->message, header);
        values->next_header = header->next;
    }
    return values->rest.length != 0;
}

bool sip_values_next(struct sip_values *values, struct text *value);
/* Whether a list of tokens, such as Require, holds this one. */
bool sip_lists_token(const struct sip_message *message, enum sip_header_id id, struct text token);

enum { SIP_ADDRESS_LIMIT = 32 };

struct sip_addresses {
    unsigned count;
    struct sip_name_addr items[SIP_ADDRESS_LIMIT];
};

/* Decodes every value of Route, Contact or the like. False if one is malformed or too many. */
bool sip_addresses_read(const struct sip_message *message, enum sip_header_id id,
                        struct sip_addresses *addresses);
/* Decodes the first value alone. */
bool sip_address_first(const struct sip_message *message, enum sip_header_id id,
                       struct sip_name_addr *address);
/* The URI of the first Contact, without the cost of its many feature tags. */
bool sip_contact_uri(const struct sip_message *message, struct sip_uri *uri);
/* Whether a REGISTER's Contact has "sos" (TS 24.229 7.2A.13). */
bool sip_registers_for_emergency(const struct sip_message *request);

/* Whether a value such as that of Event or Subscription-State is this token, and parameters. */
bool sip_value_is(const struct sip_message *message, enum sip_header_id id, struct text token);
/* Reads the number that a value starts with, as in Expires. Too large means the largest. */
bool sip_seconds(struct text value, uint32_t *seconds);
/* Likewise the "expires" parameter of Subscription-State. */
bool sip_subscription_seconds(const struct sip_message *message, uint32_t *seconds);

/* That of P-Charging-Vector, with its quotes. Empty if it has none that is plain ASCII. */
struct text sip_icid_of(const struct sip_message *message);
