/* Unpredictable bytes with no lock and no system call: an AES-CTR stream whose key comes from
 * OpenSSL's generator. A stream belongs to one thread. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include <openssl/types.h>

struct random_stream {
    EVP_CIPHER_CTX *cipher;
    size_t left;
    uint8_t bytes[2048];
};

bool random_init(struct random_stream *stream);
/* Safe on a zeroed stream. */
void random_destroy(struct random_stream *stream);
void random_refill(struct random_stream *stream);

/* `size` is at most that of the stream's buffer. */
static inline void random_fill(struct random_stream *stream, void *bytes, size_t size)
{
    if (stream->left < size)
        random_refill(stream);
    stream->left -= size;
    memcpy(bytes, stream->bytes + stream->left, size);
}

static inline uint64_t random_number(struct random_stream *stream)
{
    uint64_t number;
    random_fill(stream, &number, sizeof number);
    return number;
}
