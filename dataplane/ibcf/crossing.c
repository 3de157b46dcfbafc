/* What every rule needs of the message in hand. */
#include "ibcf/ibcf.h"

void crossing_start(struct crossing *crossing, struct ibcf *ibcf, struct sip_edit *edit)
{
    memset(crossing, 0, offsetof(struct crossing, recorded));
    crossing->ibcf = ibcf;
    crossing->policy = ibcf_policy_of(ibcf);
    crossing->network = inside_domain(crossing->policy, crossing->policy->inside_domain_count - 1);
    crossing->message = edit->message;
    crossing->edit = edit;
    crossing->scratch = (struct builder){.data = ibcf->scratch.data, .capacity = SIP_SIZE_LIMIT};
    crossing->call_id = crossing->far_call_id = edit->message->call_id;
    crossing->from_tag = edit->message->from.tag;
    crossing->to_tag = edit->message->to.tag;
    crossing->sent_tag = edit->message->is_request ? crossing->from_tag : crossing->to_tag;
    crossing->recorded.count = crossing->above = 0;
}

void crossing_settle(struct crossing *crossing, bool is_outward)
{
    const struct border_peer *near = peer_of(crossing->policy, crossing->passage.near);
    const struct border_peer *far = peer_of(crossing->policy, crossing->passage.far);
    crossing->is_outward = is_outward;
    crossing->from = is_outward ? near : far;
    crossing->to = is_outward ? far : near;
    crossing->hidden = crossing->passage.hidden;
    crossing->rule_count = 0;
    if (crossing->from)
        crossing->rules[crossing->rule_count++] = &crossing->from->screening[FROM_PEER];
    if (crossing->to)
        crossing->rules[crossing->rule_count++] = &crossing->to->screening[TO_PEER];
}

struct text crossing_text(struct crossing *crossing, size_t start)
{
    if (crossing->scratch.overflowed)
        crossing_fail(crossing, CAUSE_MESSAGE_TOO_LARGE);
    return text_skip(builder_text(&crossing->scratch), start);
}

/* A Call-ID, an ICID or a tag is the same in every message, and a Call-ID in every dialog that
 * names it.
 */
void crossing_seal(struct crossing *crossing, enum sealed_kind kind, struct text text,
                   struct builder *out)
{
    struct sealer *sealer = &crossing->ibcf->sealer;
    if (kind != SEALED_CALL_ID && kind != SEALED_ICID && kind != SEALED_TAG) {
        crossing_fail(crossing,
                      seal(sealer, sealer->keys.current, kind, crossing->call_id, text, out));
        return;
    }
    uint8_t secret =
        kind == SEALED_CALL_ID ? secret_of_call(crossing, text) : crossing->passage.secret;
    crossing_fail(crossing, seal(sealer, lasting_key(secret), kind, TEXT(""), text, out));
}

bool crossing_unseal(struct crossing *crossing, struct text token, struct unsealed *result)
{
    enum cause cause = unseal(&crossing->ibcf->sealer, token, crossing->call_id, result);
    size_t start = crossing->scratch.length;
    crossing_fail(crossing, cause);
    if (cause)
        return false;
    put_text(&crossing->scratch, result->text);
    result->text = crossing_text(crossing, start);
    return !crossing->scratch.overflowed;
}

bool host_is_inside(const struct crossing *crossing, struct text host)
{
    struct ip_address address;
    return ip_parse(host, &address) ? address_is_inside(crossing->policy, &address)
                                    : name_is_inside(crossing->policy, host);
}

bool host_is_secret(const struct crossing *crossing, struct text host)
{
    return host_is_inside(crossing, host) && !text_equal_nocase(host, crossing->network);
}

/* RFC 1918, 6598 and 4193. */
static bool is_for_private_use(const struct ip_address *address)
{
    const uint8_t *bytes = address->bytes + sizeof address->bytes - 4;
    if (ip_family(address) == FAMILY_IPV6)
        return (address->bytes[0] & 0xfe) == 0xfc;
    return bytes[0] == 10 || (bytes[0] == 172 && bytes[1] >> 4 == 1) ||
           (bytes[0] == 192 && bytes[1] == 168) || (bytes[0] == 100 && bytes[1] >> 6 == 1);
}

bool host_is_private(const struct crossing *crossing, struct text host)
{
    struct ip_address address;
    if (!ip_parse(host, &address))
        return host_is_secret(crossing, host);
    return address_is_inside(crossing->policy, &address) ||
           (is_for_private_use(&address) && !peer_at(crossing->policy, &address));
}

void crossing_change_uri(struct crossing *crossing, struct request *request, struct text range,
                         struct text with)
{
    size_t start = crossing->scratch.length;
    struct sip_uri changed;
    put_text(&crossing->scratch, text_between(request->uri.text.data, range.data));
    put_text(&crossing->scratch, with);
    put_text(&crossing->scratch,
             text_between(range.data + range.length, text_end(request->uri.text)));
    if (sip_uri_parse(crossing_text(crossing, start), &changed))
        request->uri = changed;
    else
        crossing_fail(crossing, CAUSE_BAD_REQUEST_URI);
}
