#include <imsedge/base/random.h>

#include <stdlib.h>

#include <openssl/evp.h>
#include <openssl/rand.h>

bool random_init(struct random_stream *stream)
{
    uint8_t seed[32];
    *stream = (struct random_stream){.cipher = EVP_CIPHER_CTX_new()};
    bool ready = stream->cipher && RAND_priv_bytes(seed, sizeof seed) == 1 &&
                 EVP_EncryptInit_ex(stream->cipher, EVP_aes_128_ctr(), NULL, seed, seed + 16) == 1;
    OPENSSL_cleanse(seed, sizeof seed);
    return ready;
}

void random_destroy(struct random_stream *stream)
{
    EVP_CIPHER_CTX_free(stream->cipher);
    stream->cipher = NULL;
}

void random_refill(struct random_stream *stream)
{
    int length;
    /* Going on would repeat IVs. A keyed CTR context has no way to fail. */
    if (!EVP_EncryptUpdate(stream->cipher, stream->bytes, &length, stream->bytes,
                           sizeof stream->bytes))
        abort();
    stream->left = sizeof stream->bytes;
}
