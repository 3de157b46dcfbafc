/* Flow tokens: the user part of our Path and Record-Route URIs (RFC 5626 5.2).
 *
 * Format 1 is 18 bytes in hexadecimal: version (1), shard (1), index (4), generation (4), and the
 * first 8 bytes of AES-128 over those 10 and six zeros. Numbers are big-endian. */
#pragma once

#include <openssl/types.h>

#include <imsedge/base/aes_keys.h>
#include <imsedge/base/text.h>

enum { TOKEN_VERSION = 1, TOKEN_KEY_SIZE = 16, TOKEN_LENGTH = 36 };

struct flow_id {
    uint32_t index;      /* in the flow table; 0 for no flow */
    uint32_t generation; /* random: tells apart the flows that have had this index */
};

struct token {
    char text[TOKEN_LENGTH];
};

/* Holds the key. It belongs to one thread. */
struct signer {
    EVP_CIPHER_CTX *cipher;
    bool has_aes_ni;
    struct aes_schedule schedule; /* for that */
};

static inline bool flow_id_equal(struct flow_id a, struct flow_id b)
{
    return a.index == b.index && a.generation == b.generation;
}

static inline struct text token_text(const struct token *token)
{
    return (struct text){token->text, TOKEN_LENGTH};
}

bool signer_init(struct signer *signer, const uint8_t key[TOKEN_KEY_SIZE]);
void signer_take_key(struct signer *signer, const uint8_t key[TOKEN_KEY_SIZE]);
/* Safe on a zeroed signer. */
void signer_destroy(struct signer *signer);
/* A value that may be shown to peers in place of a fingerprint. It can never be a token's MAC. */
uint64_t signer_disguise(const struct signer *signer, uint64_t fingerprint);
/* A secret that comes from the key, and so is the same in every run. `size` is a multiple of 8. */
void signer_derive(const struct signer *signer, void *secret, size_t size);

struct token token_make(const struct signer *signer, uint8_t shard, struct flow_id flow);
/* Reads what a token claims, without authenticating it. */
bool token_read(struct text text, uint8_t *shard, struct flow_id *flow);
/* Compares in constant time. */
bool token_matches(const struct token *token, struct text text);
