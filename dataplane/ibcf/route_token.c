#include "ibcf/route_token.h"

#include <openssl/crypto.h>

#include <imsedge/base/shard.h>

enum {
    CLAIM_SIZE = ROUTE_TOKEN_CLAIM_SIZE,
    MAC_SIZE = ROUTE_TOKEN_MAC_SIZE,
    ID_SIZE = PEER_ID_BITS / 8
};

enum { FORM_FIRST = 0x81, FORM_REGISTRATION, FORM_ORDINAL = 0xc0 };

enum { AT_FORM, AT_SHARD, AT_FLAGS, AT_SECRET, AT_HIDDEN, AT_FAR, AT_NEAR = AT_FAR + ID_SIZE };

static void write_id(uint8_t *bytes, const struct ibcf_policy *policy, unsigned realm)
{
    uint32_t id = realm >= REALM_FIRST_PEER ? policy->peer_ids[realm - REALM_FIRST_PEER] : 0;
    for (size_t i = ID_SIZE; i--; id >>= 8)
        bytes[i] = (uint8_t)id;
}

static uint8_t read_realm(const uint8_t *bytes, const struct ibcf_policy *policy)
{
    uint32_t id = (uint32_t)(bytes[0] << 16 | bytes[1] << 8 | bytes[2]);
    for (uint32_t i = 0; id && i < policy->peer_count; i++)
        if (policy->peer_ids[i] == id)
            return (uint8_t)(REALM_FIRST_PEER + i);
    return id ? 0 : REALM_INSIDE;
}

static bool sign(struct sealer *sealer, const uint8_t *claim, struct text call_id, struct text hop,
                 uint8_t *mac)
{
    char storage[DOMAIN_NAME_SIZE];
    struct text host = {storage, hop.length < sizeof storage ? hop.length : sizeof storage};
    for (size_t i = 0; i < host.length; i++)
        storage[i] = ascii_lower(hop.data[i]);
    if (claim[AT_FLAGS] & ROUTE_TOKEN_REGISTRATION) {
        call_id = TEXT("");
        host = claim[AT_FORM] == FORM_FIRST ? TEXT("") : host;
    }
    return sealer_sign(sealer, claim[AT_SECRET], claim, call_id, host, mac);
}

static uint8_t form_of(const struct border_branch *border)
{
    if (border->ordinal)
        return FORM_ORDINAL | border->ordinal;
    return border->flags & ROUTE_TOKEN_REGISTRATION ? FORM_REGISTRATION : FORM_FIRST;
}

static bool is_form(uint8_t form)
{
    return form == FORM_FIRST || form == FORM_REGISTRATION || form > FORM_ORDINAL;
}

enum cause route_token_make(struct sealer *sealer, const struct ibcf_policy *policy,
                            const struct border_branch *border, uint8_t shard, struct text call_id,
                            struct text hop, struct token *token)
{
    uint8_t bytes[CLAIM_SIZE + MAC_SIZE] = {form_of(border), shard, border->flags, border->secret,
                                            border->hidden};
    write_id(bytes + AT_FAR, policy, border->far);
    write_id(bytes + AT_NEAR, policy, border->near);
    if (!sign(sealer, bytes, call_id, hop, bytes + CLAIM_SIZE))
        return CAUSE_BORDER_KEYS_MISSING;
    put_hex(&BUILDER_OVER(token->text), bytes, sizeof bytes);
    return CAUSE_NONE;
}

static bool read_start(struct text text, uint8_t *bytes, size_t size)
{
    return text.length == TOKEN_LENGTH &&
           text_to_bytes((struct text){text.data, 2 * size}, bytes, size) &&
           is_form(bytes[AT_FORM]) && bytes[AT_SHARD] < SHARD_COUNT;
}

bool route_token_shard(struct text text, uint8_t *shard)
{
    uint8_t bytes[AT_SECRET];
    if (!read_start(text, bytes, sizeof bytes) || bytes[AT_FLAGS] & ROUTE_TOKEN_REGISTRATION)
        return false;
    *shard = bytes[AT_SHARD];
    return true;
}

bool route_token_read(const struct ibcf_policy *policy, struct text text,
                      struct border_branch *border)
{
    uint8_t claim[CLAIM_SIZE];
    if (!read_start(text, claim, sizeof claim))
        return false;
    *border = (struct border_branch){.near = read_realm(claim + AT_NEAR, policy),
                                     .far = read_realm(claim + AT_FAR, policy),
                                     .flags = claim[AT_FLAGS],
                                     .secret = claim[AT_SECRET],
                                     .hidden = claim[AT_HIDDEN]};
    if (claim[AT_FORM] > FORM_ORDINAL)
        border->ordinal = claim[AT_FORM] & ROUTE_TOKEN_LAST_ORDINAL;
    return true;
}

enum cause route_token_check(struct sealer *sealer, struct text text, struct text call_id,
                             struct text hop)
{
    uint8_t bytes[CLAIM_SIZE + MAC_SIZE], mac[MAC_SIZE];
    if (!read_start(text, bytes, sizeof bytes))
        return CAUSE_BORDER_TOKEN_FORGED;
    if (!sign(sealer, bytes, call_id, hop, mac))
        return CAUSE_BORDER_KEY_UNKNOWN;
    return CRYPTO_memcmp(mac, bytes + CLAIM_SIZE, MAC_SIZE) ? CAUSE_BORDER_TOKEN_FORGED
                                                            : CAUSE_NONE;
}

uint32_t route_token_mark(struct text text)
{
    uint32_t mark;
    return text.length == TOKEN_LENGTH &&
                   text_to_bytes(text_skip(text, TOKEN_LENGTH - 2 * sizeof mark), &mark,
                                 sizeof mark)
               ? mark | 1
               : 0;
}
