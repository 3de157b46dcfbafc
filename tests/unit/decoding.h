/* Writes down all that the parser makes of a message, so that two builds of it can be compared. */
#pragma once

#include "sip/message.h"
#include "sip/route_value.h"

#define STARTS_CONTROL(c) ((c) <= ' ' || (c) == 'o' || (c) == 'l')

static void note_number(struct builder *out, uint64_t number)
{
    put_text(out, BYTES_OF(number));
}

/* By their places, as both builds read the same bytes. */
static void note_texts(struct builder *out, const struct text *texts, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        note_number(out, (uintptr_t)texts[i].data);
        note_number(out, texts[i].length);
    }
}

#define NOTE_TEXTS(out, ...) \
    note_texts(out, (struct text[]){__VA_ARGS__}, LENGTH_OF(((struct text[]){__VA_ARGS__})))

static void note_uri(struct builder *out, const struct sip_uri *uri)
{
    NOTE_TEXTS(out, uri->text, uri->user, uri->host, uri->parameters, uri->headers);
    note_number(out, uri->port);
    note_number(out, uri->scheme);
}

static void note_address(struct builder *out, const struct sip_name_addr *value)
{
    NOTE_TEXTS(out, value->text, value->display, value->parameters, value->tag);
    note_uri(out, &value->uri);
}

static void note_header(struct builder *out, struct text value)
{
    static const struct fingerprint_key key = {{1, 2, 3, 4, 5, 6, 7, 8, 9}};
    static const struct charset initials = CHARSET(STARTS_CONTROL);
    struct sip_name_addr address;
    struct sip_via via;
    note_number(out, value.length ? (uintptr_t)value.data : 0);
    note_number(out, value.length);
    note_number(out, (uintptr_t)sip_find_semicolon(value.data, text_end(value), &initials));
    for (struct text rest = value; sip_name_addr_next(&rest, &address);) {
        note_address(out, &address);
        note_number(out, sip_route_fingerprint(&key, address.text));
    }
    for (struct text rest = value; rest.length && sip_via_next(&rest, &via);) {
        NOTE_TEXTS(out, via.text, via.transport, via.host, via.parameters, via.branch, via.received,
                   via.rport);
        note_number(out, via.port);
    }
}

static void decode(const struct sip_scanner *scanner, struct text text, struct builder *out)
{
    struct sip_message message;
    enum cause cause = sip_parse(scanner, text, &message);
    note_number(out, cause);
    if (cause)
        return;
    put_text(out, BYTES_OF(message.head.present));
    put_text(out, BYTES_OF(message.head.first));
    for (unsigned number = 1; number <= message.head.header_count; number++) {
        put_text(out, BYTES_OF(message.head.headers[number]));
        note_header(out, sip_header_value(&message, &message.head.headers[number]));
    }
    NOTE_TEXTS(out, message.text, message.method_name, message.later_vias, message.call_id,
               message.body, message.from.tag, message.to.tag);
    note_number(out, message.status);
    note_number(out, message.method);
    note_number(out, message.cseq);
    note_number(out, (uint64_t)message.max_forwards);
    if (message.is_request)
        note_uri(out, &message.uri);
}
