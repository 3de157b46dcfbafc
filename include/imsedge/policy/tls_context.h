/* An interface's certificates and TLS rules, loaded. The workers share one, and only read it. */
#pragma once

#include <openssl/ssl.h>

#include <imsedge/base/failure.h>
#include <imsedge/policy/settings.h>

/* NULL on failure. The caller frees it by SSL_CTX_free. */
SSL_CTX *tls_context_create(const struct tls_settings *settings, struct failure *failure);
