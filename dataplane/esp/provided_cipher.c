#include "esp/provided_cipher.h"

#include <openssl/evp.h>
#include <openssl/provider.h>

#include <imsedge/base/text.h>

static bool is_among(const char *name, struct text names)
{
    while (names.length)
        if (text_equal_nocase(text_split(&names, ':'), text_of(name)))
            return true;
    return false;
}

static bool take_functions(struct provided_cipher *cipher, const OSSL_DISPATCH *function,
                           void *provider_context)
{
    OSSL_FUNC_cipher_newctx_fn *make_context = NULL;
    for (; function->function_id; function++) {
        if (function->function_id == OSSL_FUNC_CIPHER_NEWCTX)
            make_context = OSSL_FUNC_cipher_newctx(function);
        else if (function->function_id == OSSL_FUNC_CIPHER_ENCRYPT_INIT)
            cipher->start_encrypting = OSSL_FUNC_cipher_encrypt_init(function);
        else if (function->function_id == OSSL_FUNC_CIPHER_DECRYPT_INIT)
            cipher->start_decrypting = OSSL_FUNC_cipher_decrypt_init(function);
        else if (function->function_id == OSSL_FUNC_CIPHER_CIPHER)
            cipher->transform = OSSL_FUNC_cipher_cipher(function);
        else if (function->function_id == OSSL_FUNC_CIPHER_FREECTX)
            cipher->free_context = OSSL_FUNC_cipher_freectx(function);
    }
    return make_context && cipher->start_encrypting && cipher->start_decrypting &&
           cipher->transform && cipher->free_context &&
           (cipher->context = make_context(provider_context));
}

bool provided_cipher_init(struct provided_cipher *cipher, const char *name)
{
    if (!(cipher->algorithm = EVP_CIPHER_fetch(NULL, name, NULL)))
        return false;
    cipher->key_size = (size_t)EVP_CIPHER_get_key_length(cipher->algorithm);
    cipher->iv_size = (size_t)EVP_CIPHER_get_iv_length(cipher->algorithm);
    const OSSL_PROVIDER *provider = EVP_CIPHER_get0_provider(cipher->algorithm);
    const OSSL_ALGORITHM *all = OSSL_PROVIDER_query_operation(provider, OSSL_OP_CIPHER, &(int){0});
    const OSSL_ALGORITHM *one = all;
    while (one && one->algorithm_names && !is_among(name, text_of(one->algorithm_names)))
        one++;
    bool is_found =
        one && one->algorithm_names &&
        take_functions(cipher, one->implementation, OSSL_PROVIDER_get0_provider_ctx(provider));
    OSSL_PROVIDER_unquery_operation(provider, OSSL_OP_CIPHER, all);
    return is_found;
}

void provided_cipher_destroy(struct provided_cipher *cipher)
{
    if (cipher->context)
        cipher->free_context(cipher->context);
    EVP_CIPHER_free(cipher->algorithm);
}
