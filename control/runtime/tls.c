#include "runtime/tls.h"

#include <stdio.h>

#include <openssl/err.h>
#include <openssl/x509v3.h>

#include <imsedge/base/user_file.h>
#include <imsedge/policy/tls_context.h>

/* RFC 9113 3.2, as a list of ALPN. */
static const unsigned char http2[] = {2, 'h', '2'};

SSL_CTX *tls_load(const struct tls_settings *settings, struct failure *failure)
{
    enum { PEM_FILE_LIMIT = 16 << 20 };
    const char *const paths[] = {settings->certificate, settings->key, settings->ca};
    for (size_t i = 0; i < LENGTH_OF(paths); i++)
        if (!user_file_is_bounded(paths[i], PEM_FILE_LIMIT, failure))
            return NULL;
    return tls_context_create(settings, failure);
}

static int choose_http2(SSL *session, const unsigned char **chosen, unsigned char *length,
                        const unsigned char *offered, unsigned size, void *argument)
{
    (void)session, (void)argument;
    int outcome =
        SSL_select_next_proto((unsigned char **)chosen, length, http2, sizeof http2, offered, size);
    return outcome == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_ALERT_FATAL;
}

SSL_CTX *tls_load_for_client(const struct tls_settings *settings, struct failure *failure)
{
    SSL_CTX *context = tls_load(settings, failure);
    if (!context)
        return NULL;
    if (!settings->ca[0])
        SSL_CTX_set_default_verify_paths(context);
    SSL_CTX_set_alpn_select_cb(context, choose_http2, NULL); /* for N5's notifications */
    return context;
}

/* RFC 6066 3: an address is no server name. */
static bool expect_server(SSL *session, const char *name)
{
    X509_VERIFY_PARAM *checks = SSL_get0_param(session);
    if (ip_parse(text_of(name), &(struct ip_address){{0}}))
        return X509_VERIFY_PARAM_set1_ip_asc(checks, name);
    X509_VERIFY_PARAM_set_hostflags(checks, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    return X509_VERIFY_PARAM_set1_host(checks, name, 0) && SSL_set_tlsext_host_name(session, name);
}

SSL *tls_client(SSL_CTX *context, const struct tls_settings *settings, const char *host,
                bool is_http2)
{
    SSL *session = SSL_new(context);
    if (!session)
        return NULL;
    SSL_set_connect_state(session);
    SSL_set_verify(session, SSL_VERIFY_PEER, NULL);
    if (expect_server(session, settings->server_name[0] ? settings->server_name : host) &&
        (!is_http2 || SSL_set_alpn_protos(session, http2, sizeof http2) == 0))
        return session;
    SSL_free(session);
    return NULL;
}

SSL *tls_http2_server(SSL_CTX *context)
{
    SSL *session = SSL_new(context);
    if (session)
        SSL_set_accept_state(session);
    return session;
}

void tls_describe_failure(const SSL *session, char problem[TLS_PROBLEM_SIZE])
{
    long verdict = SSL_get_verify_result(session);
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    if (verdict != X509_V_OK)
        snprintf(problem, TLS_PROBLEM_SIZE, "its certificate is refused: %s",
                 X509_verify_cert_error_string(verdict));
    else
        snprintf(problem, TLS_PROBLEM_SIZE, "TLS: %s",
                 reason ? reason : "it closed the connection");
    ERR_clear_error();
}
