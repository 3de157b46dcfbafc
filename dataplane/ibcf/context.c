/* What every rule needs of the message in hand. */
#include "ibcf/calls.h"

void context_start(struct border_message *context, struct ibcf *ibcf, struct sip_edit *edit)
{
    memset(context, 0, offsetof(struct border_message, recorded));
    context->ibcf = ibcf;
    context->policy = ibcf_policy_of(ibcf);
    context->network = inside_domain(context->policy, context->policy->inside_domain_count - 1);
    context->message = edit->message;
    context->edit = edit;
    context->scratch = (struct builder){.data = ibcf->scratch.data, .capacity = SIP_SIZE_LIMIT};
    context->call_id = context->far_call_id = edit->message->call_id;
    context->from_tag = edit->message->from.tag;
    context->to_tag = edit->message->to.tag;
    context->sent_tag = edit->message->is_request ? context->from_tag : context->to_tag;
    context->recorded.count = context->above = 0;
}

void context_settle(struct border_message *context, bool is_outward)
{
    const struct border_peer *near = peer_of(context->policy, context->border.near);
    const struct border_peer *far = peer_of(context->policy, context->border.far);
    context->is_outward = is_outward;
    context->from = is_outward ? near : far;
    context->to = is_outward ? far : near;
    context->hidden = context->border.hidden;
    context->rule_count = 0;
    if (context->from)
        context->rules[context->rule_count++] = &context->from->screening[FROM_PEER];
    if (context->to)
        context->rules[context->rule_count++] = &context->to->screening[TO_PEER];
}

/* Each of its texts follows, with a length of two bytes. */
struct saved_context {
    struct border_branch border;
    uint32_t dialog;
    uint32_t dialog_serial;
    uint32_t anchor;
    uint8_t shard;
    bool is_initial;
    bool is_outward;
    bool is_vital;
    bool opens_call;
    bool is_in_early_fork;
    bool ends_call;
};

static const size_t saved_texts[] = {
    offsetof(struct border_message, call_id),  offsetof(struct border_message, far_call_id),
    offsetof(struct border_message, from_tag), offsetof(struct border_message, to_tag),
    offsetof(struct border_message, sent_tag), offsetof(struct border_message, callee_route)};

void context_save(const void *argument, struct builder *out)
{
    const struct border_message *context = argument;
    struct saved_context saved = {.border = context->border,
                                  .anchor = context->anchor->facts.handle.index,
                                  .shard = context->shard,
                                  .is_initial = context->is_initial,
                                  .is_outward = context->is_outward,
                                  .is_vital = context->is_vital,
                                  .opens_call = context->opens_call,
                                  .is_in_early_fork = context->is_in_early_fork,
                                  .ends_call = context->ends_call};
    if (context->call) {
        saved.dialog = dialog_of_call(context->call)->index;
        saved.dialog_serial = dialog_of_call(context->call)->serial;
    }
    put_text(out, BYTES_OF(saved));
    for (size_t i = 0; i < LENGTH_OF(saved_texts); i++) {
        const struct text *text = (const void *)((const char *)context + saved_texts[i]);
        uint16_t length = (uint16_t)text->length;
        put_text(out, BYTES_OF(length));
        put_text(out, *text);
    }
}

void context_restore(struct border_message *context, struct text rest)
{
    struct ibcf *ibcf = context->ibcf;
    struct saved_context saved;
    memcpy(&saved, rest.data, sizeof saved);
    rest = text_skip(rest, sizeof saved);
    context->border = saved.border;
    context->call =
        border_call_of(dialog_by_serial(&ibcf->dialogs, saved.dialog, saved.dialog_serial));
    context->has_sought_call = true;
    context->anchor = media_call_at(ibcf->media, saved.anchor);
    context->shard = saved.shard;
    context->is_initial = saved.is_initial;
    context->is_vital = saved.is_vital;
    context->opens_call = saved.opens_call;
    context->is_in_early_fork = saved.is_in_early_fork;
    context->ends_call = saved.ends_call;
    context_settle(context, saved.is_outward);
    for (size_t i = 0; i < LENGTH_OF(saved_texts); i++) {
        uint16_t length;
        memcpy(&length, rest.data, sizeof length);
        *(struct text *)(void *)((char *)context + saved_texts[i]) =
            (struct text){rest.data + sizeof length, length};
        rest = text_skip(rest, sizeof length + length);
    }
}

struct text context_text(struct border_message *context, size_t start)
{
    if (context->scratch.overflowed)
        context_fail(context, CAUSE_MESSAGE_TOO_LARGE);
    return text_skip(builder_text(&context->scratch), start);
}

/* A Call-ID, an ICID or any tag is the same in every message, and a Call-ID in every dialog that
 * names it. */
void context_seal(struct border_message *context, enum sealed_kind kind, struct text text,
                  struct builder *out)
{
    struct sealer *sealer = &context->ibcf->sealer;
    if (kind != SEALED_CALL_ID && kind != SEALED_ICID && kind != SEALED_TAG &&
        kind != SEALED_ECHOED) {
        context_fail(context,
                     seal(sealer, sealer->keys.current, kind, context->call_id, text, out));
        return;
    }
    uint8_t secret =
        kind == SEALED_CALL_ID ? secret_of_call(context, text) : context->border.secret;
    context_fail(context, seal(sealer, lasting_key(secret), kind, TEXT(""), text, out));
}

bool context_unseal(struct border_message *context, struct text token, struct unsealed *result)
{
    enum cause cause = unseal(&context->ibcf->sealer, token, context->call_id, result);
    size_t start = context->scratch.length;
    context_fail(context, cause);
    if (cause)
        return false;
    put_text(&context->scratch, result->text);
    result->text = context_text(context, start);
    return !context->scratch.overflowed;
}

bool host_is_inside(const struct border_message *context, struct text host)
{
    struct ip_address address;
    return ip_parse(host, &address) ? address_is_inside(context->policy, &address)
                                    : name_is_inside(context->policy, host);
}

bool host_is_secret(const struct border_message *context, struct text host)
{
    return host_is_inside(context, host) && !text_equal_nocase(host, context->network);
}

bool host_is_private(const struct border_message *context, struct text host)
{
    struct ip_address address;
    if (!ip_parse(host, &address))
        return host_is_secret(context, host);
    return address_is_inside(context->policy, &address) ||
           (ip_is_for_private_use(&address) && !peer_at(context->policy, &address));
}

void context_change_uri(struct border_message *context, struct request *request, struct text range,
                        struct text with)
{
    size_t start = context->scratch.length;
    struct sip_uri changed;
    put_text(&context->scratch, text_between(request->uri.text.data, range.data));
    put_text(&context->scratch, with);
    put_text(&context->scratch,
             text_between(range.data + range.length, text_end(request->uri.text)));
    if (sip_uri_parse(context_text(context, start), &changed))
        request->uri = changed;
    else
        context_fail(context, CAUSE_BAD_REQUEST_URI);
}
