/* A token's host name is labels of 60 characters under ".invalid". DNS names end at 253, so what
 * does not fit four labels goes on in a parameter. */
#include "ibcf/ibcf.h"

#define TOP_LABEL ".invalid"

enum { LABEL_LENGTH = 60, HOST_CHARACTERS = 4 * LABEL_LENGTH };

/* No response goes from us to a lower Via, so a malformed one is only a text, of an unknown host.
 */
static struct entry take_via(struct text *list)
{
    const struct text none = {list->data, 0};
    struct text text = *list, rest = *list;
    struct sip_via via;
    if (sip_via_next(list, &via))
        return (struct entry){via.text, none, via.host, via.parameters, via.parameters};
    *list = sip_list_next(&rest, &text) ? rest : none;
    return (struct entry){text, none, none, none, none};
}

/* `known` is an entry that needs no second look; or empty. */
static bool parse(struct entries *entries, struct text list, bool are_vias, struct text known)
{
    while (list.length) {
        struct sip_name_addr route;
        if (entries->count == ENTRY_LIMIT)
            return false;
        if (text_equal(list, known)) {
            const struct text none = {list.data, 0};
            entries->items[entries->count++] = (struct entry){list, none, none, none, none};
            break;
        }
        if (are_vias)
            entries->items[entries->count++] = take_via(&list);
        else if (sip_name_addr_next(&list, &route))
            entries->items[entries->count++] = (struct entry){
                route.text, route.uri.user, route.uri.host, route.parameters, route.uri.parameters};
        else
            return false;
    }
    return true;
}

bool entries_parse(struct entries *entries, struct text list, bool are_vias)
{
    return parse(entries, list, are_vias, TEXT(""));
}

/* The token that our request had, as a response brings it back. See entry_unseal. */
static struct text echoed_token(const struct border_message *context)
{
    return context->message->is_request ? TEXT("") : context->echo[ECHO_SENT_RECORDED];
}

bool entries_read(struct entries *entries, const struct border_message *context,
                  enum sip_header_id id)
{
    const struct sip_message *message = context->message;
    SIP_FOR_EACH_HEADER (header, message, id) {
        struct text list = sip_header_value(message, header);
        if (id == HEADER_VIA && header == sip_first(message, id)) { /* that one has been decoded */
            const struct sip_via *top = &message->via;
            entries->items[entries->count++] =
                (struct entry){top->text, TEXT(""), top->host, top->parameters, top->parameters};
            list = message->later_vias;
        }
        if (!parse(entries, list, id == HEADER_VIA,
                   id == HEADER_RECORD_ROUTE ? echoed_token(context) : TEXT("")))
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

static bool is_border_address(const struct border_message *context,
                              const struct ip_address *address)
{
    const struct settings *settings = context->ibcf->proxy->settings;
    for (uint32_t outside = context->policy->outside; outside; outside &= outside - 1)
        if (ip_equal(address, &settings->interfaces[__builtin_ctz(outside)]
                                   .addresses[ip_family(address)]
                                   .address))
            return true;
    return false;
}

/* Whether the peers know us by a host that might pass for an inner one. */
static bool is_our_outer_host(const struct border_message *context, struct text host)
{
    const struct settings *settings = context->ibcf->proxy->settings;
    const struct ibcf_policy *policy = context->policy;
    for (uint32_t outside = policy->outside; outside; outside &= outside - 1)
        if (interface_advertises(&settings->interfaces[__builtin_ctz(outside)], host))
            return true;
    const struct interface_settings *both = &settings->interfaces[policy->inside];
    struct ip_address address;
    return border_has_one_interface(policy) && ip_parse(host, &address) &&
           ip_equal(&address, &both->addresses[ip_family(&address)].address) &&
           !interface_is_advertised(both, ip_family(&address));
}

enum owner { OWNER_INSIDE, OWNER_UNKNOWN, OWNER_BORDER, OWNER_FOREIGN };

static enum owner owner_of(const struct border_message *context, const struct entry *entry)
{
    struct ip_address address;
    bool may_mislead =
        context->ibcf->proxy->settings->advertises || border_has_one_interface(context->policy);
    if (may_mislead && is_our_outer_host(context, entry->host))
        return OWNER_BORDER;
    if (!ip_parse(entry->host, &address))
        return name_is_inside(context->policy, entry->host) ? OWNER_INSIDE
               : peer_for_name(context->policy, entry->host) ||
                       sip_parameter_find(entry->parameters, TEXT("tokenized-by"), NULL)
                   ? OWNER_FOREIGN
                   : OWNER_UNKNOWN;
    if (address_is_inside(context->policy, &address))
        return OWNER_INSIDE;
    if (is_border_address(context, &address))
        return OWNER_BORDER;
    return peer_at(context->policy, &address) ? OWNER_FOREIGN : OWNER_UNKNOWN;
}

static void put_labels(struct builder *out, struct text token)
{
    char *to =
        token.length ? builder_claim(out, token.length + (token.length - 1) / LABEL_LENGTH) : NULL;
    if (!to)
        return;
    for (; token.length > LABEL_LENGTH; token = text_skip(token, LABEL_LENGTH)) {
        to = mempcpy(to, token.data, LABEL_LENGTH / 2); /* halves, which GCC copies in line */
        to = mempcpy(to, token.data + LABEL_LENGTH / 2, LABEL_LENGTH / 2);
        *to++ = '.';
    }
    /* Not memcpy, which GCC turns into a slow string instruction once it knows a bound. */
    memmove(to, token.data, token.length);
}

static void put_token(struct border_message *context, struct builder *out,
                      const struct entry *first, unsigned count, enum sealed_kind kind)
{
    char sealed[2 * SEALED_TEXT_LIMIT];
    struct builder token = BUILDER_OVER(sealed);
    size_t start = context->scratch.length;
    entries_put(&context->scratch, start, first, count, false);
    struct text run = context->latest_run.text = context_text(context, start);
    context->latest_run.count = count;
    context_seal(context, kind, run, &token);

    size_t in_host = token.length < HOST_CHARACTERS ? token.length : HOST_CHARACTERS;
    start = out->length;
    if (kind == SEALED_VIAS) {
        PUT(out, "SIP/2.0/UDP ");
        put_labels(out, (struct text){sealed, in_host});
        PUT(out, TOP_LABEL ";branch=" MAGIC_COOKIE "-");
    } else {
        PUT(out, "<sip:");
        put_labels(out, (struct text){sealed, in_host});
        PUT(out, TOP_LABEL ";lr");
    }
    if (token.length > in_host) {
        PUT(out, ";more=");
        put_text(out, text_skip(builder_text(&token), in_host));
    }
    if (kind != SEALED_VIAS)
        PUT(out, ">");
    PUT(out, ";tokenized-by=");
    put_text(out, context->network);
    if (kind == SEALED_RECORDED && out == &context->edit->builder) {
        context->echo[ECHO_RECORDED] = run;
        context->echo[ECHO_SENT_RECORDED] = text_skip(builder_text(out), start);
    }
}

bool entries_put_hidden(struct border_message *context, struct builder *out, size_t start,
                        const struct entry *first, unsigned count, struct hiding hiding)
{
    enum owner owners[ENTRY_LIMIT];
    bool is_behind_us = hiding.portion == PORTION_NEAR, has_hidden = false;
    for (unsigned i = 0; i < count; i++) {
        unsigned position = count - 1 - i;
        bool is_due = hiding.also >> (position < 31 ? position : 31) & 1 ||
                      (hiding.portion == PORTION_NEAR && context->privacy & PRIVACY_HEADER);
        owners[i] = is_due ? OWNER_INSIDE : owner_of(context, &first[i]);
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
            put_own_place(out, context->self);
            PUT(out, ";lr>, ");
        }
        put_token(context, out, &first[i], end - i,
                  hiding.kind | (hiding.is_untrusted ? SEALED_UNTRUSTED : 0));
        has_hidden = true;
    }
    return has_hidden;
}

/* Some user agents drop the header's parameters from a route set. Without its "tokenized-by" a
 * token is ours if it opens, and is nobody's fault if it does not. */
bool entry_unseal(struct border_message *context, const struct entry *entry,
                  struct unsealed *result)
{
    if (text_equal(entry->text, echoed_token(context))) {
        *result = (struct unsealed){SEALED_RECORDED, false, true, context->echo[ECHO_RECORDED]};
        return true;
    }
    struct text owner, more = TEXT("");
    bool is_claimed = sip_parameter_find(entry->parameters, TEXT("tokenized-by"), &owner);
    if (is_claimed ? !text_equal_nocase(sip_unquote(owner), context->network)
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
    enum cause earlier = context->cause;
    bool is_open = context_unseal(context, builder_text(&token), result);
    if (!is_open && !is_claimed)
        context->cause = earlier;
    if (!is_open)
        *result = (struct unsealed){SEALED_PRIVATE, false, false, TEXT("")};
    return is_open || is_claimed;
}
