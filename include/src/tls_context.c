#include <imsedge/policy/tls_context.h>

#include <openssl/err.h>

/* Without this, OpenSSL would ask at the terminal. */
static int give_no_passphrase(char *buffer, int size, int writing, void *argument)
{
    (void)size, (void)writing, (void)argument;
    buffer[0] = 0;
    return 0;
}

static bool refuse(struct failure *failure, const char *path, const char *what)
{
    unsigned long error = ERR_peek_error();
    const char *reason =
        ERR_SYSTEM_ERROR(error) ? strerror(ERR_GET_REASON(error)) : ERR_reason_error_string(error);
    return fail(failure, "%s: cannot be read as %s: %s", path, what,
                reason ? reason : "unknown reason");
}

static bool load_files(SSL_CTX *context, const struct tls_settings *settings,
                       struct failure *failure)
{
    SSL_CTX_set_default_passwd_cb(context, give_no_passphrase);
    bool has_own = settings->certificate[0];
    if (has_own && !SSL_CTX_use_certificate_chain_file(context, settings->certificate))
        return refuse(failure, settings->certificate, "a certificate chain in PEM");
    if (has_own && (!SSL_CTX_use_PrivateKey_file(context, settings->key, SSL_FILETYPE_PEM) ||
                    !SSL_CTX_check_private_key(context)))
        return refuse(failure, settings->key, "the certificate's key, in PEM with no passphrase");
    return !settings->ca[0] || SSL_CTX_load_verify_file(context, settings->ca) ||
           refuse(failure, settings->ca, "certificates in PEM");
}

/* RFC 9325 4.1: in TLS 1.2 only ECDHE, with the AEADs first. All of TLS 1.3 is ephemeral. */
static const char ciphers[] = "ECDHE+AESGCM:ECDHE+CHACHA20:ECDHE+AES:!AESCCM:!aNULL:!PSK";

/* RFC 9325 3.4. A ticket of TLS 1.2 holds the session's own secret, under a key that lasts until a
 * reload. OpenSSL calls this once the version is settled, with or without a server name. */
static int keep_secret_out_of_tickets(SSL *session, int *alert, void *argument)
{
    (void)alert, (void)argument;
    if (SSL_version(session) < TLS1_3_VERSION)
        SSL_set_options(session, SSL_OP_NO_TICKET);
    return SSL_TLSEXT_ERR_NOACK;
}

static bool keep_forward_secrecy(SSL_CTX *context, struct failure *failure)
{
    SSL_CTX_set_tlsext_servername_callback(context, keep_secret_out_of_tickets);
    return SSL_CTX_set_cipher_list(context, ciphers) ||
           fail(failure, "OpenSSL has no cipher suite with forward secrecy");
}

SSL_CTX *tls_context_create(const struct tls_settings *settings, struct failure *failure)
{
    static const int verification[] = {[CLIENT_CERTIFICATES_NONE] = SSL_VERIFY_NONE,
                                       [CLIENT_CERTIFICATES_OPTIONAL] = SSL_VERIFY_PEER,
                                       [CLIENT_CERTIFICATES_REQUIRED] =
                                           SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT};
    static const uint8_t name[] = "imsedge";
    SSL_CTX *context = SSL_CTX_new(TLS_method());
    bool good =
        context ? load_files(context, settings, failure) && keep_forward_secrecy(context, failure)
                : fail(failure, "no memory for TLS");
    ERR_clear_error();
    if (!good) {
        SSL_CTX_free(context);
        return NULL;
    }
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_verify(context, verification[settings->client_certificates], NULL);
    /* Renegotiation would be a handshake that goes round the queue. */
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_CIPHER_SERVER_PREFERENCE);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
    /* Sessions of TLS 1.3 resume by tickets, which need no table and no lock. */
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_session_id_context(context, name, sizeof name - 1);
    SSL_CTX_set_num_tickets(context, 1);
    return context;
}
