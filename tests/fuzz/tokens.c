/* Flow tokens, passes and hiding tokens. The input is read as each of them; and one of each is made
 * from it, which must be read back as it was made and refused once a character has changed. */
#include <imsedge/base/shard.h>

#include "fuzz.h"
#include "ibcf/route_token.h"

struct keys {
    struct signer signer;
    struct sealer sealer;
    struct ibcf_policy policy;
};

struct flaw {
    uint32_t position;
    uint8_t bits;
};

/* More keys than the sealer has slots. */
enum { KEY_COUNT = SEALER_SLOTS + 8, SECRET_COUNT = 2, PEER_COUNT = 3 };

static struct keys *the_keys(void)
{
    static struct keys keys;
    static struct hiding_keys ring = {.count = KEY_COUNT};
    if (keys.signer.cipher)
        return &keys;
    REQUIRE(signer_init(&keys.signer, (uint8_t[TOKEN_KEY_SIZE]){1}) && sealer_init(&keys.sealer));
    for (unsigned i = 0; i < KEY_COUNT; i++) {
        ring.list[i].id = (struct hiding_key_id){i % SECRET_COUNT, i < SECRET_COUNT,
                                                 (uint16_t)(i / SECRET_COUNT)};
        memset(&ring.list[i].material, (int)i + 1, sizeof ring.list[i].material);
    }
    sealer_take_keys(&keys.sealer, &ring);
    while (keys.policy.peer_count < PEER_COUNT) {
        keys.policy.peer_ids[keys.policy.peer_count] = 0x303030 + keys.policy.peer_count;
        keys.policy.peer_count++;
    }
    return &keys;
}

/* False if it has changed nothing but the case of a letter. */
static bool spoil(char *token, size_t length, struct flaw flaw)
{
    char *at = token + flaw.position % length, before = *at;
    *at = (char)(before ^ flaw.bits);
    return ascii_lower(*at) != ascii_lower(before);
}

static void read_as_each(struct keys *keys, struct text text, struct text call_id)
{
    uint8_t shard;
    struct flow_id flow;
    struct border_branch border;
    struct unsealed unsealed;
    if (token_read(text, &shard, &flow)) {
        struct token real = token_make(&keys->signer, shard, flow);
        REQUIRE(shard < SHARD_COUNT && !route_token_read(&keys->policy, text, &border));
        REQUIRE(token_matches(&real, text) == text_equal(token_text(&real), text));
    }
    if (route_token_shard(text, &shard))
        REQUIRE(shard < SHARD_COUNT);
    if (route_token_read(&keys->policy, text, &border))
        REQUIRE(border.far < REALM_FIRST_PEER + PEER_COUNT &&
                border.near < REALM_FIRST_PEER + PEER_COUNT);
    if (!route_token_check(&keys->sealer, text, call_id, call_id))
        REQUIRE(route_token_mark(text));
    if (!unseal(&keys->sealer, text, call_id, &unsealed))
        REQUIRE(unsealed.text.length <= SEALED_TEXT_LIMIT);
}

static void try_flow_token(struct keys *keys, struct text input, struct flaw flaw)
{
    uint8_t shard = take_byte(&input) % SHARD_COUNT, found_shard;
    struct flow_id flow = {.index = take_number(&input, 4)}, found;
    flow.generation = take_number(&input, 4);
    struct token token = token_make(&keys->signer, shard, flow);
    REQUIRE(token_read(token_text(&token), &found_shard, &found) && found_shard == shard &&
            flow_id_equal(found, flow));
    if (spoil(token.text, TOKEN_LENGTH, flaw) && token_read(token_text(&token), &shard, &flow)) {
        struct token real = token_make(&keys->signer, shard, flow);
        REQUIRE(!token_matches(&real, token_text(&token)));
    }
}

static void try_pass(struct keys *keys, struct text input, struct text call_id, struct flaw flaw)
{
    struct border_branch made = {.flags = take_byte(&input)}, found;
    struct token route_token;
    made.hidden = take_byte(&input);
    made.ordinal = (unsigned)made.hidden & ROUTE_TOKEN_LAST_ORDINAL;
    made.secret = take_byte(&input) % SECRET_COUNT;
    made.near = REALM_INSIDE + take_byte(&input) % (PEER_COUNT + 1);
    made.far = REALM_FIRST_PEER + take_byte(&input) % PEER_COUNT;
    uint8_t shard = take_byte(&input) % SHARD_COUNT;
    REQUIRE(!route_token_make(&keys->sealer, &keys->policy, &made, shard, call_id, input,
                              &route_token));
    struct text text = token_text(&route_token);
    REQUIRE(route_token_read(&keys->policy, text, &found) && found.near == made.near &&
            found.far == made.far && found.flags == made.flags && found.hidden == made.hidden &&
            found.ordinal == made.ordinal);
    REQUIRE(!route_token_check(&keys->sealer, text, call_id, input));
    if (call_id.length && !(made.flags & ROUTE_TOKEN_REGISTRATION))
        REQUIRE(route_token_check(&keys->sealer, text, text_skip(call_id, 1), input));
    if (spoil(route_token.text, TOKEN_LENGTH, flaw))
        REQUIRE(route_token_check(&keys->sealer, text, call_id, input));
}

static void try_hiding_token(struct keys *keys, struct text input, struct text call_id,
                             struct flaw flaw)
{
    static char storage[2 * SEALED_TEXT_LIMIT];
    struct builder out = BUILDER_OVER(storage);
    struct hiding_key_id key = keys->sealer.keys.list[take_byte(&input) % KEY_COUNT].id;
    uint8_t kind = take_byte(&input);
    struct unsealed found;
    if (seal(&keys->sealer, key, kind, call_id, input, &out)) {
        REQUIRE(input.length > SEALED_TEXT_LIMIT);
        return;
    }
    struct text token = copy_of(builder_text(&out), 0);
    REQUIRE(!out.overflowed && !unseal(&keys->sealer, token, call_id, &found));
    REQUIRE(found.is_of_call && found.kind + SEALED_UNTRUSTED * found.is_untrusted == kind &&
            text_equal(found.text, input));
    REQUIRE(unseal(&keys->sealer, (struct text){token.data, flaw.position % token.length}, call_id,
                   &found));
    bool is_spoiled = spoil((char *)token.data, token.length, flaw);
    REQUIRE(is_spoiled == (unseal(&keys->sealer, token, call_id, &found) != CAUSE_NONE));
    copy_free(token);
}

void fuzz_tokens(struct text input)
{
    struct keys *keys = the_keys();
    struct flaw flaw = {.position = take_number(&input, 2)};
    flaw.bits = take_byte(&input);
    struct text call_id = text_split(&input, '\n'), text = copy_of(input, 0);
    read_as_each(keys, text, call_id);
    try_flow_token(keys, text, flaw);
    try_pass(keys, text, call_id, flaw);
    try_hiding_token(keys, text, call_id, flaw);
    copy_free(text);
}
