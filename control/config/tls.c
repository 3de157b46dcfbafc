/* An interface's "tls" section. Its files are opened by "check" and "run" alone. */
#include "config/sections.h"
#include "sip/uri.h"

#define IN_TLS(member) offsetof(struct tls_settings, member)

static const char *const client_certificate_names[] = {"none", "optional", "required", NULL};

const struct key tls_keys[] = {
    {"port", read_number, IN_TLS(port), .minimum = 1, .maximum = UINT16_MAX, .preset = "5061",
     RESTART(struct tls_settings, port)},
    {"certificate", read_path, IN_TLS(certificate), .required = true, .maximum = TLS_PATH_SIZE},
    {"key", read_path, IN_TLS(key), .required = true, .maximum = TLS_PATH_SIZE},
    {"ca", read_path, IN_TLS(ca), .maximum = TLS_PATH_SIZE},
    {"client_certificates", read_choice, IN_TLS(client_certificates),
     .detail = client_certificate_names, .preset = "none"},
    {"server_name", read_domain, .offset = IN_TLS(server_name),
     RESTART(struct tls_settings, server_name)},
    {0},
};

bool read_tls(struct reader *reader, const yaml_node_t *node, const struct key *key, void *field)
{
    struct tls_settings *tls = field;
    return read_section(reader, node, key, tls) &&
           (tls->ca[0] || tls->client_certificates == CLIENT_CERTIFICATES_NONE ||
            reader_fail(reader, node, "client_certificates needs 'ca', to check them against"));
}
