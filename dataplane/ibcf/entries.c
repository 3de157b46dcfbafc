/* A token's host name is labels of 60 characters under ".invalid". DNS names end at 253, so what
 * does not fit four labels goes on in a parameter. */
#include "ibcf/ibcf.h"

#define TOP_LABEL ".invalid"

enum { LABEL_LENGTH = 60, HOST_CHARACTERS = 4 * LABEL_LENGTH };

bool entries_parse(struct entries *entries, struct text list, bool are_vias)
{
    while (list.length) {
        struct sip_via via;
        struct sip_name_addr route;
        if (entries->count == ENTRY_LIMIT ||
            !(are_vias ? sip_via_next(&list, &via) : sip_name_addr_next(&list, &route)))
            return false;
        entries->items[entries->count++] =
            are_vias ? (struct entry){via.text, TEXT(""), via.host, via.parameters, via.parameters}
                     : (struct entry){route.text, route.uri.user, route.uri.host, route.parameters,
                                      route.uri.parameters};
    }
    return true;
}

bool entries_read(struct entries *entries, const struct sip_message *message, enum sip_header_id id)
{
    SIP_FOR_EACH_HEADER (header, message, id) {
        struct text list = sip_header_value(message, header);
        if (id == HEADER_VIA && header == sip_first(message, id)) { /* that one has been decoded */
            const struct sip_via *top = &message->via;
            entries->items[entries->count++] =
                (struct entry){top->text, TEXT(""), top->host, top->parameters, top->parameters};
            list = message->later_vias;
        }
        if (!entries_parse(entries, list, id == HEADER_VIA))
            return false;
    }
    return true;
}

static void put_comma(struct builder *out, size_t start)
{
    if (out->length > start)
        PUT(out, ", ");
}

void entries_put(struct builder *out, size_t start, const struct entry *first, unsigned count,
                 bool in_reverse)
{
    for (unsigned i = 0; i < count; i++) {
        put_comma(out, start);
        put_text(out, first[in_reverse ? count - 1 - i : i].text);
    }
}

static bool looks_sealed(struct text host)
{
    return host.length > strlen(TOP_LABEL) &&
           text_equal_nocase(text_skip(host, host.length - strlen(TOP_LABEL)), TEXT(TOP_LABEL));
}

static bool is_border_address(const struct crossing *crossing, const struct ip_address *address)
{
    const struct settings *settings = crossing->ibcf->proxy->settings;
    for (uint32_t outside = crossing->policy->outside; outside; outside &= outside - 1)
        if (ip_equal(address, &settings->interfaces[__builtin_ctz(outside)]
                                   .addresses[ip_family(address)]
                                   .address))
            return true;
    return false;
}

enum owner { OWNER_INSIDE, OWNER_UNKNOWN, OWNER_BORDER, OWNER_FOREIGN };

static enum owner owner_of(const struct crossing *crossing, const struct entry *entry)
{
    struct ip_address address;
    if (host_is_inside(crossing, entry->host))
        return OWNER_INSIDE;
    if (!ip_parse(entry->host, &address))
        return peer_for_name(crossing->policy, entry->host) ||
                       sip_parameter_find(entry->parameters, TEXT("tokenized-by"), NULL)
                   ? OWNER_FOREIGN
                   : OWNER_UNKNOWN;
    if (is_border_address(crossing, &address))
        return OWNER_BORDER;
    return peer_at(crossing->policy, &address) ? OWNER_FOREIGN : OWNER_UNKNOWN;
}

static void put_token(struct crossing *crossing, struct builder *out, const struct entry *first,
                      unsigned count, enum sealed_kind kind)
{
    char plain[SEALED_TEXT_LIMIT], sealed[2 * SEALED_TEXT_LIMIT];
    struct builder run = BUILDER_OVER(plain), token = BUILDER_OVER(sealed);
    entries_put(&run, 0, first, count, false);
    if (run.overflowed)
        crossing_fail(crossing, CAUSE_MESSAGE_TOO_LARGE);
    crossing_seal(crossing, kind, builder_text(&run), &token);

    size_t start = out->length,
           in_host = token.length < HOST_CHARACTERS ? token.length : HOST_CHARACTERS;
    put_text(out, kind == SEALED_VIAS ? TEXT("SIP/2.0/UDP ") : TEXT("<sip:"));
    size_t at = 0;
    for (; at + LABEL_LENGTH < in_host; at += LABEL_LENGTH) {
        put_text(out, (struct text){sealed + at, LABEL_LENGTH});
        PUT(out, ".");
    }
    /* Not memcpy, which GCC turns into a slow string instruction once it knows a bound. */
    char *label = builder_claim(out, in_host - at);
    if (label)
        memmove(label, sealed + at, in_host - at);
    PUT(out, TOP_LABEL);
    put_text(out, kind == SEALED_VIAS ? TEXT(";branch=" MAGIC_COOKIE "-") : TEXT(";lr"));
    if (token.length > in_host) {
        PUT(out, ";more=");
        put_text(out, text_skip(builder_text(&token), in_host));
    }
    put_text(out, kind == SEALED_VIAS ? TEXT(";tokenized-by=") : TEXT(">;tokenized-by="));
    put_string(out, crossing->network);
    if (kind == SEALED_RECORDED && out == &crossing->edit->builder) {
        size_t kept = crossing->scratch.length;
        put_text(&crossing->scratch, builder_text(&run));
        crossing->echo[ECHO_RECORDED] = crossing_text(crossing, kept);
        crossing->echo[ECHO_SENT_RECORDED] = text_skip(builder_text(out), start);
    }
}

bool entries_put_hidden(struct crossing *crossing, struct builder *out, size_t start,
                        const struct entry *first, unsigned count, struct hiding hiding)
{
    enum owner owners[ENTRY_LIMIT];
    bool is_behind_us = hiding.portion == PORTION_NEAR, has_hidden = false;
    for (unsigned i = 0; i < count; i++) {
        unsigned position = count - 1 - i;
        bool is_due = hiding.also >> (position < 31 ? position : 31) & 1 ||
                      (hiding.portion == PORTION_NEAR && crossing->privacy & PRIVACY_HEADER);
        owners[i] = is_due ? OWNER_INSIDE : owner_of(crossing, &first[i]);
        if (hiding.portion == PORTION_FAR && owners[i] >= OWNER_BORDER)
            is_behind_us = owners[i] == OWNER_BORDER;
        if (owners[i] == OWNER_UNKNOWN && is_behind_us)
            owners[i] = OWNER_INSIDE;
    }
    for (unsigned i = 0, end; i < count; i = end) {
        for (end = i + 1; end < count && owners[i] == OWNER_INSIDE && owners[end] == OWNER_INSIDE;)
            end++;
        put_comma(out, start);
        if (owners[i] != OWNER_INSIDE) {
            put_text(out, first[i].text);
            continue;
        }
        if (hiding.names_us && (!i || owners[i - 1] != OWNER_BORDER)) {
            PUT(out, "<sip:");
            put_own_place(out, crossing->self);
            PUT(out, ";lr>, ");
        }
        put_token(crossing, out, &first[i], end - i,
                  hiding.kind | (hiding.is_hearsay ? SEALED_HEARSAY : 0));
        has_hidden = true;
    }
    return has_hidden;
}

/* Some user agents drop the header's parameters from a route set. Without its "tokenized-by" a
 * token is ours if it opens, and is nobody's fault if it does not. */
bool entry_unseal(struct crossing *crossing, const struct entry *entry, struct unsealed *result)
{
    if (!crossing->message->is_request &&
        text_equal(entry->text, crossing->echo[ECHO_SENT_RECORDED])) {
        *result = (struct unsealed){SEALED_RECORDED, false, true, crossing->echo[ECHO_RECORDED]};
        return true;
    }
    struct text owner, more = TEXT("");
    bool is_claimed = sip_parameter_find(entry->parameters, TEXT("tokenized-by"), &owner);
    if (is_claimed ? !text_equal_nocase(sip_unquote(owner), text_of(crossing->network))
                   : !looks_sealed(entry->host))
        return false;
    char storage[2 * SEALED_TEXT_LIMIT];
    struct builder token = BUILDER_OVER(storage);
    struct text labels = {entry->host.data,
                          looks_sealed(entry->host) ? entry->host.length - strlen(TOP_LABEL) : 0};
    while (labels.length)
        put_text(&token, text_split(&labels, '.'));
    if (token.length == HOST_CHARACTERS &&
        sip_parameter_find(entry->uri_parameters, TEXT("more"), &more))
        put_text(&token, more);
    enum cause earlier = crossing->cause;
    bool is_open = crossing_unseal(crossing, builder_text(&token), result);
    if (!is_open && !is_claimed)
        crossing->cause = earlier;
    if (!is_open)
        *result = (struct unsealed){SEALED_PRIVATE, false, false, TEXT("")};
    return is_open || is_claimed;
}
